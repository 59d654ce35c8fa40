/** What goes into a ledger, and what comes out. */
import type { AuditNote } from '../api/audit-event.ts';
import type { TaskFacts } from '../api/events.ts';
import type { Principal } from '../api/keys.ts';
import type { BreakerReport, WorkerReport } from '../api/reports.ts';
import type { Schedule } from '../api/schedule.ts';
import type { Stop, Verdict } from '../api/states.ts';
import type { Result, Snapshot, Stream, Task } from '../api/task.ts';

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
  /** Set for tasks that may have killed their worker. A worker runs one of these at a time. */
  isSuspect?: boolean;
}

export interface NewTask
  extends Pick<Task, 'id' | 'type' | 'priority' | 'metadata' | 'payload'>,
    Omit<Lane, 'tenant' | 'isSuspect'> {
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
  claim?: ClaimTerms;
}

export interface TaskEntry {
  /** Unique across tenants, and safe in any name. */
  uid: string;
  task: Task;
  /** The worker that is running it. */
  holder?: string;
}

export interface Submitted extends TaskEntry {
  created: boolean;
}

/** What the ledger knows of why a queued task has not started. */
export interface WaitStatus {
  lane: Lane;
  parents: string[];
  isDue: boolean;
  isPaused: boolean;
  /** The limit of its tenant's quota that has been reached, in words. */
  quota?: string;
  /** How many tasks of its type and tenant are running. */
  running: number;
}

export interface ClaimTerms {
  worker: string;
  duration: number;
}

export interface AttemptId {
  uid: string;
  attempt: number;
}

/** One worker's hold on an attempt, and the guard of all that it writes. */
export interface ClaimToken extends AttemptId {
  /** How often the attempt has changed hands. */
  adoption: number;
}

export interface Claim extends ClaimToken, Pick<NewTask, 'id' | 'type' | 'payload' | 'body'> {
  tenant: string;
  /** Since it was due. */
  waitedMs: number;
  /** Of an attempt that is adopted: the way to its box, and how much of its output is stored. */
  resume?: { handle: string; offsets: Record<Stream, number> };
}

/** A token bucket that all processes draw on. It gains `limit` tokens every `per` milliseconds. */
export interface Rate {
  limit: number;
  per: number;
  burst?: number;
}

export interface ClaimRequest {
  limit: number;
  /** Each claim takes a token. `onSpent` is told how soon there is another, if none is left. */
  rate?: Rate & { onSpent(retryInMs: number): void };
  /** Told when tasks were left because their tenant is at its quota. */
  onQuota?(): void;
  accepts(lane: Lane): boolean;
  /** Asked for each task just before it is claimed. A no leaves it as it is. */
  takes(task: { uid: string; lane: Lane; reserves: Partial<Reservation> }): boolean;
}

export type ClaimStatus = 'held' | 'lost' | Stop;

export interface AttemptReport {
  /** Counts up within a hold, so that a report that is sent again is stored once. */
  serial?: number;
  /** With one stored, an attempt outlives its worker: another adopts it. */
  handle?: string;
  output?: { stream: Stream; offset: number; bytes: Buffer }[];
  notes?: AuditNote[];
  /** As JSON. */
  progress?: string;
}

export interface AttemptOutcome {
  verdict: Verdict;
  result: Result;
  /** In place of the usual wait before a retry. */
  retryInMs?: number;
  files?: { path: string; bytes: Buffer }[];
  /** The last of the attempt's output and events. */
  report?: AttemptReport;
  /** What followed the execution. */
  notes?: AuditNote[];
}

/** One worker's unbroken time as the leader. */
export interface LeaderTerm {
  worker: string;
  epoch: number;
}

export interface NewSchedule extends Pick<Schedule, 'id' | 'cron' | 'timezone'> {
  nextAt: number;
  task: NewTask;
}

export interface DueSchedule extends Pick<Schedule, 'cron' | 'timezone' | 'type' | 'spec'> {
  uid: string;
  slot: number;
  now: number;
}

/** What to do with the slot of a schedule that is due. */
export interface Firing {
  nextAt: number | null;
  maxQueued: number;
  /** Why the task may not be submitted, if the operator's policy no longer allows it. */
  refusal?: { code: string; message: string };
}

export interface WorkerControls {
  /** The slots of each type whose pool an admin has resized. */
  poolSizes: Map<string, number>;
  /** When each breaker was last reset. */
  breakerResets: Map<string, number>;
}

/** The salts of the keys that sign a call, the newest first. */
export interface WebhookSalts {
  tenant: string[];
  destination: string[];
}

export interface SaltRotation {
  /** Names the destination without revealing its URL. It is empty for the tenant's own key. */
  destination: string;
  /** The part of the destination's URL that may be audited. */
  origin?: string;
  salt: string;
  /** How long the salt that this one replaces is still used. */
  graceMs: number;
}

export interface WorkerEntry {
  report: Omit<WorkerReport, 'isLeader' | 'heartbeatAt'> & { breakers?: BreakerReport[] };
  isLeader: boolean;
  heartbeatAt: string;
  silentMs: number;
}

/** A running task whose `lease` is running out, or has. */
export interface ExpiringLease {
  uid: string;
  tenant: string;
  id: string;
  isOver: boolean;
}

/** Where tasks wait, as a message queue sees it. */
export interface Topic {
  type: string;
  queue: string;
}

/** `isRemote` marks what another process did. */
export type LedgerChange = {
  isRemote?: boolean;
} /** `queued` is any return to the queue, and `ended` any end. */ & (
  | { kind: 'submitted' | 'started' | 'queued' | 'ended'; uid: string; task: TaskFacts }
  | { kind: 'stopping' | 'output'; uid: string }
  /** A task can be claimed now, or when it is due. */
  | ({ kind: 'ready' | 'delayed'; uid: string } & Topic)
  /** Tasks of any type may have become ready. */
  | { kind: 'unblocked' }
  /** This process is the leader no more. */
  | { kind: 'deposed' }
  /** Anything may have changed. Where it is known, `missed` counts the changes of state that went untold. */
  | { kind: 'unknown'; missed?: number }
);
