import type { Rate } from './claim-requests.ts';
import type { LedgerChange } from './records.ts';
import type { KeyStore, WebhookSaltStore, WorkerStore } from './stores/admin.ts';
import type { AlertStore } from './stores/alerts.ts';
import type { AuditStore } from './stores/audit.ts';
import type { DeadLetterStore, ScheduleStore, TaskStore } from './stores/tasks.ts';
import type { UsageStore } from './stores/usage.ts';
import type { ClaimStore, LeaderStore, QueueStore } from './stores/work.ts';

export type * from './claim-requests.ts';
export type * from './records.ts';

/**
 * The database that holds all of Cofferdam's state, as a set of small stores. A write has reached the disk when its
 * promise resolves, together with its audit events. All times come from the database's clock.
 */
export interface Ledger {
  tasks: TaskStore;
  deadLetters: DeadLetterStore;
  schedules: ScheduleStore;
  claims: ClaimStore;
  queues: QueueStore;
  leader: LeaderStore;
  workers: WorkerStore;
  keys: KeyStore;
  webhookSalts: WebhookSaltStore;
  audit: AuditStore;
  usage: UsageStore;
  alerts: AlertStore;

  /** Calls `listener` after each commit, until the returned function is called. */
  watch(listener: (change: LedgerChange) => void): () => void;
  /**
   * Takes up to `wanted` tokens from a rate limit's bucket, which all replicas share. `retryInMs` is how soon the
   * bucket has another token.
   */
  takeTokens(bucket: string, rate: Rate, wanted: number): Promise<{ taken: number; retryInMs: number }>;
  /**
   * Stores a value under a name, unless the name already has one. It gives the value that the name has afterwards.
   */
  remember(name: string, value: string): Promise<string>;
  /** Proves that the ledger can be written to. */
  ping(): Promise<void>;
  now(): Promise<number>;
  /** Gives writes that are under way a moment to end, and then fails them. It may be called more than once. */
  close(): Promise<void>;
}
