/** The part of a ledger that keeps the audit log, and the accounts that are drawn from it. */
import type { Page } from '../tasks/api.ts';
import type { AuditEvent, Block, Checkpoint } from '../tasks/audit-event.ts';
import type { Activity, Alert, HourlyUsage, Quota } from '../tasks/oversight.ts';
import type { Actor, Paging, Term } from './records.ts';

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

export interface Incident extends Pick<Alert, 'rule' | 'tenant' | 'task' | 'message'> {
  /** Within its rule and tenant. */
  key: string;
  /** It counts as resolved unless it is raised again within this time. */
  openMs: number;
  /** Whether the same key, once resolved, is a new incident. */
  recurs: boolean;
}

/**
 * An event commits with its change, but gets its place in the log only when it is sealed. Places are given under
 * one lock, so a reader that has got to one has seen all before it.
 */
export interface AuditLog {
  /** Seals what has been committed. Gives true if there was too much for one call. Any process may. */
  seal(): Promise<boolean>;
  /** Seals first, so that it shows what has just happened. */
  audit(query: AuditFilter & Paging): Promise<Page<AuditEvent>>;
  lastCheckpoint(): Promise<Checkpoint | undefined>;
  /** The next few megabytes. With no position, from where retention will next leave the log. */
  blocks(after?: number): Promise<Block[]>;
  /** What is stored past the last checkpoint, which only tampering brings about. */
  strays(): Promise<AuditEvent[]>;
  /** Of the next stretch of the log, the events that an alert may come of, and where that stretch ends. */
  notable(after: number): Promise<{ events: AuditEvent[]; position: number; hasMore: boolean }>;
  cursor(reader: string): Promise<Cursor>;
  moveCursor(term: Term, reader: string, position: number, error?: string): Promise<void>;
  /**
   * Deletes what its last call announced, and announces in the log what is due next. `unshipped` counts the
   * events of that which each reader will now never get.
   */
  pruneAudit(
    term: Term,
    retention: Retention,
  ): Promise<{ isDone: boolean; unshipped: Record<string, number> }>;
}

export interface Accounts {
  /** Over the last `span` milliseconds, of up to a day. */
  activity(query: { tenant?: string; span: number }): Promise<Activity>;
  /** By hour and then by tenant. A page holds whole hours, so it may be longer than its limit. */
  usage(query: Span & Paging): Promise<Page<HourlyUsage>>;
  /** With no limit in it, a tenant's quota is removed. */
  setQuota(by: Actor, quota: Quota): Promise<Quota>;
  quotas(): Promise<Quota[]>;

  /** Running tasks that have taken `factor` times their type's mean of the last day, and at least `leastMs`. */
  overdue(factor: number, leastMs: number): Promise<Overdue[]>;
  /** Opens an alert for each incident that has none, and keeps the others open. */
  raise(term: Term, incidents: Incident[]): Promise<void>;
  alerts(query: Paging & { tenant?: string; open?: boolean; order?: 'asc' | 'desc' }): Promise<Page<Alert>>;
}

export interface Overdue {
  uid: number;
  attempt: number;
  tenant: string;
  id: string;
  type: string;
  elapsed: number;
  mean: number;
}
