import type { AuditBlock, AuditEvent, AuditNote, Checkpoint } from '../../api/audit-event.ts';
import type { Page } from '../../api/page.ts';
import type { Actor, LeaderTerm, Paging } from '../records.ts';

/** With no tenant, of all. Times are milliseconds since 1970; `until` is not included. */
export interface Span {
  tenant?: string;
  since?: number;
  until?: number;
}

export interface AuditFilter extends Span {
  task?: string;
  image?: string;
  action?: AuditEvent['action'];
  order?: 'asc' | 'desc';
}

/** Signs events, given in their canonical form, as those that follow `previous`. */
export type Seal = (events: string[], previous: Checkpoint | undefined, now: number) => Checkpoint;

/** How far a reader of the log has got. */
export interface Cursor {
  position: number;
  error: string | null;
  /** How long the first event past it has been sealed. */
  behindMs: number;
}

export interface Retention {
  ageMs: number;
  /** How much longer events are kept for a reader that has not had them. */
  graceMs: number;
  readers: string[];
}

/**
 * An event commits with its change, but gets its place in the log only when it is sealed. Places are given under
 * one lock, so a reader that has got to one has seen all before it.
 */
export interface AuditStore {
  /** Audits something that changed nothing in the ledger, such as a refusal. */
  add(by: Actor, note: AuditNote, subject?: { id?: string; type?: string }): Promise<void>;
  /** Seals what has been committed. Gives true if there was too much for one call. Any process may. */
  seal(): Promise<boolean>;
  /** Seals first, so that it shows what has just happened. */
  list(query: AuditFilter & Paging): Promise<Page<AuditEvent>>;
  lastCheckpoint(): Promise<Checkpoint | undefined>;
  /** The next few megabytes. With no position, from where retention will next leave the log. */
  blocks(after?: number): Promise<AuditBlock[]>;
  /** What is stored past the last checkpoint, which only tampering brings about. */
  unsealed(): Promise<AuditEvent[]>;
  /** Of the next stretch of the log, the events that an alert may come of, and where that stretch ends. */
  notable(after: number): Promise<{ events: AuditEvent[]; position: number; hasMore: boolean }>;
  cursor(reader: string): Promise<Cursor>;
  moveCursor(term: LeaderTerm, reader: string, position: number, error?: string): Promise<void>;
  /**
   * Deletes what its last call announced, and announces in the log what is due next. `unshipped` counts the
   * events of that which each reader will now never get.
   */
  prune(
    term: LeaderTerm,
    retention: Retention,
  ): Promise<{ isDone: boolean; unshipped: Record<string, number> }>;
}
