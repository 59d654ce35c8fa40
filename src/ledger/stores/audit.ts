import type { AuditBlock, AuditEvent, AuditNote, Checkpoint } from '../../api/audit-event.ts';
import type { Page } from '../../api/page.ts';
import type { Actor, LeaderTerm, Paging } from '../records.ts';

/**
 * Selects one tenant, or all if none is named, and a span of time in milliseconds since 1970. `until` is not
 * included.
 */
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

/**
 * Signs a block of events, which are given in their canonical form. It returns the block's checkpoint: a signed
 * record that chains it to the `previous` block.
 */
export type Seal = (events: string[], previous: Checkpoint | undefined, now: number) => Checkpoint;

/** How far a reader of the log, such as an exporter, has got. `position` is a sequence number. */
export interface Cursor {
  position: number;
  error: string | null;
  /** How long ago the first event that the reader has not read was sealed. */
  behindMs: number;
}

export interface Retention {
  ageMs: number;
  /** How much longer events are kept for a reader that has not read them. */
  graceMs: number;
  readers: string[];
}

/**
 * The audit log. An event is committed with the change that it records, but gets its sequence number only when it
 * is sealed. Numbers are given out under one lock, so a reader that has reached one event has seen all events
 * before it.
 */
export interface AuditStore {
  /** Audits something that changed nothing in the ledger, such as a refusal. */
  add(by: Actor, note: AuditNote, subject?: { id?: string; type?: string }): Promise<void>;
  /**
   * Seals the events that have been committed, and gives true if there were too many for one call. Any process may
   * call it.
   */
  seal(): Promise<boolean>;
  /** Lists events. It seals first, so that the list includes what has just happened. */
  list(query: AuditFilter & Paging): Promise<Page<AuditEvent>>;
  lastCheckpoint(): Promise<Checkpoint | undefined>;
  /**
   * Gives the next few megabytes of blocks. Without `after`, it starts at the first block that retention has not
   * announced for deletion.
   */
  blocks(after?: number): Promise<AuditBlock[]>;
  /** Gives the events in the log that no checkpoint covers. Only tampering can put any there. */
  unsealed(): Promise<AuditEvent[]>;
  /**
   * Gives the sequence number of the first event that is missing from the index, and so from filtered lists. Only
   * tampering can cause that.
   */
  findUnindexed(): Promise<number | undefined>;
  /** Gives the next events that may raise an alert, and the position up to which there are no others. */
  notable(after: number): Promise<{ events: AuditEvent[]; position: number; hasMore: boolean }>;
  cursor(reader: string): Promise<Cursor>;
  moveCursor(term: LeaderTerm, reader: string, position: number, error?: string): Promise<void>;
  /**
   * Deletes old events in two steps. Each call deletes the events that an earlier call announced, and announces in
   * the log which events are to go next. For each reader, `unshipped` counts the announced events that it will now
   * never get.
   */
  prune(
    term: LeaderTerm,
    retention: Retention,
  ): Promise<{ isDone: boolean; unshipped: Record<string, number> }>;
}
