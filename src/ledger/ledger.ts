import type { DeadFilter, Page } from '../tasks/api.ts';
import type { AuditNote } from '../tasks/audit-event.ts';
import type { Key, Principal } from '../tasks/keys.ts';
import type { Queue } from '../tasks/reports.ts';
import type { Schedule } from '../tasks/schedule.ts';
import type { State } from '../tasks/states.ts';
import type { Stream, Task } from '../tasks/task.ts';
import type { Accounts, AuditLog } from './oversight.ts';
import type {
  Actor,
  Attempt,
  Change,
  Claim,
  Controls,
  Demand,
  DueSchedule,
  Entry,
  Firing,
  Hold,
  Lane,
  Lease,
  NewSchedule,
  NewTask,
  Outcome,
  Paging,
  Rate,
  Report,
  SaltRotation,
  Situation,
  Standing,
  SubmitOptions,
  Submitted,
  Term,
  Topic,
  Waning,
  WebhookSalts,
  WorkerEntry,
} from './records.ts';

export type * from './records.ts';

/**
 * The only truth. A write has reached the disk when its promise resolves, together with its audit events.
 * All times come from the database's clock.
 */
export interface Ledger extends Requests, Work, Backlog, Duties, Directory, AuditLog, Accounts {
  /** Calls `listener` after each commit, until the returned function is called. */
  watch(listener: (change: Change) => void): () => void;
  /** Proves that it can be written to. */
  ping(): Promise<void>;
  now(): Promise<number>;
  /** May be called again. What is under way gets a moment to end, and then fails. */
  close(): Promise<void>;
}

/** What a tenant does with its tasks. */
interface Requests {
  /** All or nothing. A known id with the same digest gives the known task; with another, a conflict. */
  submit(by: Actor, tasks: NewTask[], options: SubmitOptions): Promise<Submitted[]>;
  /** Ends a queued task, and asks the worker of a running one to stop it. */
  cancel(by: Actor, id: string): Promise<Entry | undefined>;
  retry(by: Actor, id: string, maxQueued: number): Promise<Entry | undefined>;
  /** Gives it `leaseMs` from now, or else its own lease. */
  heartbeat(tenant: string, id: string, leaseMs?: number): Promise<Entry | undefined>;

  /** Lists dead tasks, oldest first. */
  listDead(tenant: string, query: DeadFilter & Paging): Promise<Page<Entry>>;
  /** Lists the children of these tasks that were cancelled because a parent failed, oldest first. */
  listCancelledChildren(parents: string[], paging: Paging): Promise<Page<Entry>>;
  /** Retries those of the tasks that can be retried, as far as the tenant's queue has room. */
  retryAll(
    by: Actor,
    uids: string[],
    maxQueued: number,
  ): Promise<{ retried: string[]; isQueueFull: boolean }>;
  /** Deletes those of the tasks that are still dead, and counts them. */
  purgeDead(by: Actor, uids: string[]): Promise<number>;

  get(tenant: string, id: string): Promise<Entry | undefined>;
  list(
    tenant: string,
    query: Paging & { state?: State; type?: string; queue?: string; search?: string },
  ): Promise<Page<Task>>;
  situation(uid: string): Promise<Situation | undefined>;
  /** The next piece of output from `offset` on; empty at the end of what is stored. */
  readOutput(attempt: Attempt, stream: Stream, offset: number): Promise<Buffer>;
  readFile(uid: string, path: string): Promise<Buffer | undefined>;

  setSchedule(by: Actor, schedule: NewSchedule, limit: number): Promise<Schedule>;
  getSchedule(tenant: string, id: string): Promise<Schedule | undefined>;
  listSchedules(tenant: string, query: Paging): Promise<Page<Schedule>>;
  deleteSchedule(by: Actor, id: string): Promise<Schedule | undefined>;

  webhookSalts(tenant: string, destination: string): Promise<WebhookSalts>;
  rotateWebhookSalt(by: Actor, rotation: SaltRotation): Promise<void>;
  /** Gives whether the destination had a salt. */
  deleteWebhookSalt(by: Actor, destination: string, origin: string): Promise<boolean>;

  /** Audits what changed nothing here, such as a refusal. */
  note(by: Actor, note: AuditNote, subject?: { id?: string; type?: string }): Promise<void>;
}

/** What a worker does. */
interface Work {
  /** Without taking a lock: the unpaused lanes of a type that have due tasks, and when more will be due. */
  peek(type: string): Promise<{ lanes: Lane[]; dueInMs?: number }>;
  /** Takes due tasks of a type in the order of `fair-share.ts`, and counts an attempt for each. */
  claim(type: string, demand: Demand, lease: Lease): Promise<Claim[]>;
  renew(holds: Hold[], lease: Lease): Promise<Standing[]>;
  /** Of an attempt that names no adoption: under whichever worker. */
  standing(attempts: (Attempt | Hold)[]): Promise<Standing[]>;
  /** Like `finish`, this writes nothing and gives false once the hold is lost. */
  record(hold: Hold, report: Report): Promise<boolean>;
  finish(hold: Hold, outcome: Outcome): Promise<boolean>;
}

/** What keeps a message queue in step. */
interface Backlog {
  /** Those that have tasks ready and are not paused, with how many. */
  topics(): Promise<(Topic & { ready: number })[]>;
  readyIn(topic: Topic, limit: number): Promise<string[]>;
  /** Those of the uids that wait to be claimed. */
  whichReady(uids: string[]): Promise<string[]>;
}

/** What one process at a time does. A write under a term that is over is refused. */
interface Duties {
  /** Takes or keeps the lead, unless another worker has it. */
  lead(lease: Lease): Promise<Term | undefined>;
  resign(term: Term): Promise<void>;
  /** Ends attempts whose claim has run out, or puts them up for adoption. Counts up to `limit`. */
  reap(term: Term, limit: number): Promise<number>;
  /** The tasks whose `lease` has run out, and those of `tenant` that have used a tenth of it. */
  waning(tenant?: string): Promise<Waning[]>;
  /** Has the tasks in `expire` stopped, unless a heartbeat has come meanwhile. */
  settleLeases(term: Term, uids: { renew: string[]; expire: string[] }): Promise<void>;
  /** Deletes up to `limit` tasks that ended over `ageMs` ago, and counts them. */
  prune(term: Term, ageMs: number, limit: number): Promise<number>;
  dueSchedules(limit: number): Promise<DueSchedule[]>;
  /** Submits the schedule's task, or audits why not, and moves the schedule on, unless it has changed since it was read. */
  fire(term: Term, schedule: DueSchedule, firing: Firing): Promise<void>;
}

/** What belongs to the installation, and to no tenant. */
interface Directory {
  /** Also makes the worker's types known for good. With no report, removes the worker. */
  checkIn(worker: string, report?: WorkerEntry['report']): Promise<void>;
  workers(): Promise<WorkerEntry[]>;
  knownTypes(): Promise<string[]>;

  /** Those that are paused or hold tasks, the deepest first. */
  queues(): Promise<Queue[]>;
  setPaused(by: Actor, queue: string, paused: boolean): Promise<Queue>;

  controls(): Promise<Controls>;
  /** With null, each worker goes back to its own setting. */
  resizePool(by: Actor, type: string, slots: number | null): Promise<void>;
  resetBreaker(by: Actor, name: string): Promise<void>;

  /** Gives the known key if one has this hash. */
  addKey(by: Actor, key: Principal & { name: string; expiresIn?: number }, hash: string): Promise<Key>;
  /** An expired key is not found. */
  findKey(hash: string): Promise<Key | undefined>;
  listKeys(query: Paging): Promise<Page<Key>>;
  revokeKey(by: Actor, id: string): Promise<Key | undefined>;

  /** Takes up to `wanted` tokens from a bucket. `retryInMs` is how soon it has another. */
  takeTokens(bucket: string, rate: Rate, wanted: number): Promise<{ taken: number; retryInMs: number }>;

  /** Stores a fact unless it is known, and gives the stored value. */
  remember(name: string, value: string): Promise<string>;
}
