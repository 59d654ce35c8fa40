/** What goes into a ledger, and what comes out. */
import type { AuditNote } from '../tasks/audit-event.ts';
import type { TaskFacts } from '../tasks/events.ts';
import type { Principal } from '../tasks/keys.ts';
import type { WorkerReport } from '../tasks/reports.ts';
import type { Schedule } from '../tasks/schedule.ts';
import type { Stop, Verdict } from '../tasks/states.ts';
import type { Result, Snapshot, Stream, Task } from '../tasks/task.ts';

export type Actor = Pick<Principal, 'id' | 'tenant'>;

export interface Paging {
  limit: number;
  cursor?: string;
}

/** What a task takes of its worker's limits while it runs. */
export interface Reservation {
  memory: number;
  cpus: number;
}

/** Tasks of one type that the same workers may take, under the same breaker. */
export interface Lane {
  tenant: string;
  queue: string;
  capabilities: string[];
  /** Empty if the tasks name none. */
  dependency: string;
}

export interface NewTask
  extends Pick<Task, 'id' | 'type' | 'priority' | 'metadata' | 'payload'>,
    Omit<Lane, 'tenant'> {
  /** What it leaves out is its type's to say. */
  reserves: Partial<Reservation>;
  delay: number;
  after: string[];
  leaseMs?: number;
  maxRetries: number;
  digest: string;
  snapshot: Snapshot;
  /** The rest of the spec, opaque to the ledger. */
  body: string;
  /** Submitted each time that this task ends, with the ended task as the `body` of its payload. */
  onEnd?: NewTask;
}

export interface SubmitOptions {
  /** How many tasks the tenant may have queued. */
  maxQueued: number;
  /** Inserts the tasks already claimed, so that no other worker can take them. */
  claim?: Lease;
}

export interface Entry {
  /** Unique across tenants, and safe in any name. */
  uid: string;
  task: Task;
}

export interface Submitted extends Entry {
  created: boolean;
}

/** What the ledger knows of why a queued task has not started. */
export interface Situation {
  lane: Lane;
  parents: string[];
  isDue: boolean;
  isPaused: boolean;
}

export interface Lease {
  worker: string;
  duration: number;
}

export interface Attempt {
  uid: string;
  attempt: number;
}

export interface Claim extends Attempt, Pick<NewTask, 'id' | 'type' | 'payload' | 'body'> {
  tenant: string;
  /** Since it was due. */
  waitedMs: number;
}

export interface Demand {
  limit: number;
  accepts(lane: Lane): boolean;
  /** Asked for each task just before it is claimed. A no leaves it as it is. */
  takes(task: { uid: string; lane: Lane; reserves: Partial<Reservation> }): boolean;
}

export type Standing = 'held' | 'lost' | Stop;

export interface Report {
  output?: { stream: Stream; offset: number; bytes: Buffer }[];
  notes?: AuditNote[];
  /** As JSON. */
  progress?: string;
}

export interface Outcome {
  verdict: Verdict;
  result: Result;
  /** In place of the usual wait before a retry. */
  retryInMs?: number;
  files?: { path: string; bytes: Buffer }[];
  /** The last of the attempt's output and events. */
  report?: Report;
  /** What followed the execution. */
  notes?: AuditNote[];
}

/** One worker's unbroken time as the leader. */
export interface Term {
  worker: string;
  epoch: number;
}

export interface NewSchedule extends Pick<Schedule, 'id' | 'cron' | 'timezone'> {
  nextAt: number;
  task: NewTask;
}

export interface DueSchedule extends Pick<Schedule, 'cron' | 'timezone'> {
  uid: string;
  slot: number;
  now: number;
}

export interface WorkerEntry {
  report: Omit<WorkerReport, 'isLeader' | 'heartbeatAt'>;
  isLeader: boolean;
  heartbeatAt: string;
  silentMs: number;
}

export type Change =
  /** `queued` is any return to the queue, and `ended` any end. */
  | { kind: 'submitted' | 'started' | 'queued' | 'ended'; uid: string; task: TaskFacts }
  | { kind: 'stopping' | 'output'; uid: string }
  /** Tasks of any type may have become ready. */
  | { kind: 'unblocked' }
  /** Another process wrote, so anything may have changed. */
  | { kind: 'unknown' };
