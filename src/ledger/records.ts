/** These are the records that go into the ledger and come out of it. */
import type { AuditNote } from '../api/audit-event.ts';
import type { TaskEventFields } from '../api/events.ts';
import type { Principal } from '../api/keys.ts';
import type { BreakerReport, WorkerReport } from '../api/reports.ts';
import type { Schedule } from '../api/schedule.ts';
import type { Stop, Verdict } from '../api/states.ts';
import type { OutputStream, Result, SpecSnapshot, Task } from '../api/task.ts';

/** Who asks for a change: usually an API key, with its tenant. */
export type Actor = Pick<Principal, 'id' | 'tenant'>;

export interface Paging {
  limit: number;
  cursor?: string;
}

/** The memory and CPUs that a task takes from its worker's limits while it runs. */
export interface Reservation {
  memory: number;
  cpus: number;
}

/** A lane holds the queued tasks of one type that the same workers may take, under the same circuit breaker. */
export interface Lane {
  tenant: string;
  queue: string;
  capabilities: string[];
  /**
   * What the tasks rely on, such as a runtime or a webhook's destination. It selects the circuit breaker, and is
   * empty if the tasks name no dependency.
   */
  dependency: string;
  /** This is set for tasks that may have killed their worker. A worker runs one of them at a time. */
  isSuspect?: boolean;
}

export interface NewTask
  extends Pick<Task, 'id' | 'type' | 'priority' | 'metadata' | 'payload'>,
    Omit<Lane, 'tenant' | 'isSuspect'> {
  /** An amount that is left out here is taken from the task's type. */
  reserves: Partial<Reservation>;
  delay: number;
  /** The ids of the task's parents, which must complete before it starts. */
  after: string[];
  /** The task is stopped if its client sends no heartbeat for this long. */
  leaseMs?: number;
  maxRetries: number;
  /**
   * A digest of the spec, which tells a repeated submit from another task with the same id. It is empty if the id
   * was generated.
   */
  digest: string;
  snapshot: SpecSnapshot;
  /** The rest of the spec, which the ledger stores without reading it. */
  body: string;
  /**
   * The task that calls this task's webhook. The ledger submits it each time that this task ends, with the ended
   * task as the `body` of its payload.
   */
  onEnd?: NewTask;
}

export interface SubmitOptions {
  /** How many tasks the tenant may have queued. */
  maxQueued: number;
  /** With this, the tasks are inserted already claimed, so that no other worker can take them. */
  claim?: ClaimTerms;
}

export interface TaskEntry {
  /**
   * The ledger's own id for the task. It is unique across tenants, and safe to use in the name of a file or a pod.
   */
  uid: string;
  task: Task;
  /** The id of the worker that is running the task. */
  holder?: string;
}

export interface Submitted extends TaskEntry {
  created: boolean;
}

/** What the ledger knows about why a queued task has not started. */
export interface WaitStatus {
  lane: Lane;
  parents: string[];
  isDue: boolean;
  isPaused: boolean;
  /** If the tenant has reached its quota, this names the limit in words. */
  quota?: string;
  /** How many tasks of the same type and tenant are running. */
  running: number;
}

/** Which worker claims a task or the leadership, and for how long. */
export interface ClaimTerms {
  worker: string;
  /** The claim runs out after this many milliseconds, unless it is renewed. */
  duration: number;
}

export interface AttemptId {
  uid: string;
  attempt: number;
}

/** The fencing token of a claim. The ledger refuses a write whose token is not the attempt's current one. */
export interface ClaimToken extends AttemptId {
  /**
   * How many times the attempt has been put up for adoption. In an adoption, another worker takes over the attempt
   * while its box keeps running.
   */
  adoption: number;
}

export interface Claim extends ClaimToken, Pick<NewTask, 'id' | 'type' | 'payload' | 'body'> {
  tenant: string;
  /** How long the task waited after it was due. */
  waitedMs: number;
  /** This is set for an adopted attempt. It tells how to reach the box, and how much output is stored already. */
  resume?: { handle: string; offsets: Record<OutputStream, number> };
}

/**
 * `held` and `lost` tell whether the worker still has its claim. A `Stop` means that it has, and that it is asked
 * to stop the task.
 */
export type ClaimStatus = 'held' | 'lost' | Stop;

export interface AttemptReport {
  /**
   * Each report of one claim has a higher serial than the last, so that a report that is sent twice is stored
   * once.
   */
  serial?: number;
  /** This tells how to reach the attempt's box. Once it is stored, another worker can adopt the attempt. */
  handle?: string;
  output?: { stream: OutputStream; offset: number; bytes: Buffer }[];
  notes?: AuditNote[];
  /** The latest progress, as JSON. */
  progress?: string;
}

export interface AttemptOutcome {
  verdict: Verdict;
  result: Result;
  /** This replaces the usual wait before a retry. */
  retryInMs?: number;
  files?: { path: string; bytes: Buffer }[];
  /** The output and events that the attempt has not reported yet. */
  report?: AttemptReport;
  /** The events that came after the execution, such as the teardown. */
  notes?: AuditNote[];
}

/** One worker's unbroken time as the leader. */
export interface LeaderTerm {
  worker: string;
  /** The number of the term. It rises with each change of leader. */
  epoch: number;
}

export interface NewSchedule extends Pick<Schedule, 'id' | 'cron' | 'timezone'> {
  nextAt: number;
  task: NewTask;
}

export interface DueSchedule extends Pick<Schedule, 'cron' | 'timezone' | 'type' | 'spec'> {
  uid: string;
  /** The time for which this run was scheduled. */
  slot: number;
  now: number;
}

/** What to do when a schedule is due. */
export interface Firing {
  nextAt: number | null;
  maxQueued: number;
  /** Why the task may not be submitted, if the operator's policy no longer allows it. */
  refusal?: { code: string; message: string };
}

export interface WorkerControls {
  /** The number of slots for each type whose pool an admin has resized. */
  poolSizes: Map<string, number>;
  /** When each circuit breaker was last reset. */
  breakerResets: Map<string, number>;
}

/** The salts from which the signing keys of a webhook call are derived, the newest first. */
export interface WebhookSalts {
  tenant: string[];
  destination: string[];
}

export interface SaltRotation {
  /**
   * This identifies the receiver of the webhook without revealing its URL. It is empty for the tenant-wide key.
   */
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
  /** How long ago the worker last checked in. */
  silentMs: number;
}

/**
 * A running task whose lease, the time within which its client must send a heartbeat, is running out or has run
 * out.
 */
export interface ExpiringLease {
  uid: string;
  tenant: string;
  id: string;
  isOver: boolean;
}

/** A topic is a task type plus a queue name. Redis has one stream for each. */
export interface Topic {
  type: string;
  queue: string;
}

/**
 * What a commit changed, as its watchers hear of it. `isRemote` marks the commits of other processes. The kind
 * `queued` is any return to the queue, and `ended` is any end.
 */
export type LedgerChange = {
  isRemote?: boolean;
} & (
  | { kind: 'submitted' | 'started' | 'queued' | 'ended'; uid: string; task: TaskEventFields }
  | { kind: 'stopping' | 'output'; uid: string }
  /** A task can be claimed now, or when it is due. */
  | ({ kind: 'ready' | 'delayed'; uid: string } & Topic)
  /** Tasks of any type may have become ready. */
  | { kind: 'unblocked' }
  /** This process is no longer the leader. */
  | { kind: 'deposed' }
  /** Anything may have changed. `missed` counts the changes of state that were not reported, if that is known. */
  | { kind: 'unknown'; missed?: number }
);
