import type { DeadFilter } from '../../api/api.ts';
import type { Page } from '../../api/page.ts';
import type { Schedule } from '../../api/schedule.ts';
import type { TaskState } from '../../api/states.ts';
import type { OutputStream, Task } from '../../api/task.ts';
import type {
  Actor,
  AttemptId,
  DueSchedule,
  Firing,
  LeaderTerm,
  NewSchedule,
  NewTask,
  Paging,
  SubmitOptions,
  Submitted,
  TaskEntry,
  WaitStatus,
} from '../records.ts';

export interface TaskFilter {
  state?: TaskState;
  type?: string;
  queue?: string;
  /** Matches any part of the id, in either case. */
  search?: string;
}

/** The tasks of each tenant, as their users see and change them. */
export interface TaskStore {
  /**
   * Stores all of the tasks or none. If an id exists already, this gives the existing task if the digests of the
   * two specs match, and rejects with a conflict if not.
   */
  submit(by: Actor, tasks: NewTask[], options: SubmitOptions): Promise<Submitted[]>;
  /** Ends a queued task, or asks the worker of a running task to stop it. */
  cancel(by: Actor, id: string): Promise<TaskEntry | undefined>;
  retry(by: Actor, id: string, maxQueued: number): Promise<TaskEntry | undefined>;
  /**
   * Renews the task's lease, the time within which its client must send the next heartbeat, to `leaseMs` from now.
   * The default is the lease in its spec.
   */
  heartbeat(tenant: string, id: string, leaseMs?: number): Promise<TaskEntry | undefined>;
  get(tenant: string, id: string): Promise<TaskEntry | undefined>;
  list(tenant: string, query: TaskFilter & Paging): Promise<Page<Task>>;
  waitStatus(uid: string): Promise<WaitStatus | undefined>;
  /** Gives the next piece of output from `offset` on. The piece is empty at the end of what is stored. */
  readOutput(attempt: AttemptId, stream: OutputStream, offset: number): Promise<Buffer>;
  readFile(uid: string, path: string): Promise<Buffer | undefined>;
}

/** The dead tasks: those that needed a retry and had none left. */
export interface DeadLetterStore {
  /** Lists dead tasks, oldest first. */
  list(tenant: string, query: DeadFilter & Paging): Promise<Page<TaskEntry>>;
  /** Lists the children of these tasks that were cancelled because a parent failed, oldest first. */
  listCancelledChildren(parents: string[], paging: Paging): Promise<Page<TaskEntry>>;
  /** Retries those of the tasks that can be retried, and gives their uids. If they do not all fit in the queue, it retries none. */
  retry(by: Actor, uids: string[], maxQueued: number): Promise<string[]>;
  /** Deletes those of the tasks that are still dead, and counts them. */
  purge(by: Actor, uids: string[]): Promise<number>;
}

export interface ScheduleStore {
  /** Makes or replaces a schedule. The tenant may have at most `limit` schedules. */
  set(by: Actor, schedule: NewSchedule, limit: number): Promise<Schedule>;
  get(tenant: string, id: string): Promise<Schedule | undefined>;
  list(tenant: string, query: Paging): Promise<Page<Schedule>>;
  delete(by: Actor, id: string): Promise<Schedule | undefined>;
  due(limit: number): Promise<DueSchedule[]>;
  /**
   * Submits the schedule's task, or audits why not, and moves the schedule on to its next time. It does nothing if
   * the schedule has already fired for this time.
   */
  fire(term: LeaderTerm, schedule: DueSchedule, firing: Firing): Promise<void>;
}
