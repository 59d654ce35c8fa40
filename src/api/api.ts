import type { AuditEvent } from './audit-event.ts';
import type {
  Activity,
  Alert,
  AuditStatus,
  HourlyUsage,
  Quota,
  QuotaSpec,
  Verification,
} from './audit-reports.ts';
import type { CofferdamEvent } from './events.ts';
import type { Key, KeySpec, NewKey, Principal } from './keys.ts';
import type { Page, PageQuery } from './page.ts';
import type {
  ActivityQuery,
  AlertQuery,
  AuditQuery,
  DeadFilter,
  EventOptions,
  ExportQuery,
  LogOptions,
  TaskQuery,
  UsageQuery,
  WaitOptions,
} from './query-types.ts';
import type { BreakerReport, PoolReport, Queue, WorkerReport } from './reports.ts';
import type { Sandboxes } from './sandbox-api.ts';
import type { Schedule, ScheduleSpec } from './schedule.ts';
import type { TaskSpec } from './spec.ts';
import type { Task } from './task.ts';
import type { WebhookDestination, WebhookRotation, WebhookSecret } from './webhook-secrets.ts';

/** The outcome of retrying or purging dead tasks. */
export interface DeadLetterCount {
  /** How many dead tasks were retried or deleted. */
  count: number;
  /**
   * How many tasks were skipped, because the key may not use their type or the operator's limits now refuse them.
   * The field is absent if no task was skipped.
   */
  skipped?: number;
}

export type { PageQuery } from './page.ts';
export type * from './query-types.ts';

/**
 * What one tenant can do. `Client` and the embedded control plane both offer these methods, and behave alike.
 *
 * A method fails with a `CofferdamError`. Besides the codes that each method names, any may fail with `invalid` for
 * a bad argument, `forbidden` if the key lacks a right, or `unavailable` if the ledger or the server is down. Over
 * HTTP there are also `unauthorized` and `rate_limited`. An aborted call rejects with the signal's reason.
 */
export interface Api {
  /**
   * Queues a task, and resolves once it is on disk. With `wait`, it resolves once the task has ended or that time
   * is up. A task that fails does not make the call reject.
   *
   * @throws `invalid` for a bad spec, `conflict` if the id is in use with a different spec, or `queue_full`.
   */
  submit(spec: TaskSpec, options?: WaitOptions): Promise<Task>;
  /**
   * Queues up to 1000 tasks in one commit, so that either all or none are accepted.
   *
   * @throws The same errors as `submit`.
   */
  submitAll(specs: TaskSpec[], options?: WaitOptions): Promise<Task[]>;
  /**
   * Gets a task. With `wait`, it first waits for the task to end.
   *
   * @throws `not_found` if there is no such task.
   */
  get(id: string, options?: WaitOptions): Promise<Task>;
  /** Lists tasks, newest first. */
  list(query?: TaskQuery): Promise<Page<Task>>;
  /**
   * Reads one output stream of one attempt.
   *
   * @throws `not_found` during the iteration, if there is no such task.
   */
  logs(id: string, options?: LogOptions): AsyncIterable<Buffer>;
  /**
   * Downloads one of the files in the task's `result.files`.
   *
   * @throws `not_found` if there is no such task or file.
   */
  file(id: string, path: string): Promise<Buffer>;
  /**
   * Cancels a task, and waits up to 10s for it to stop. A task that has already ended is returned as it is.
   *
   * @throws `not_found` if there is no such task.
   */
  cancel(id: string): Promise<Task>;
  /**
   * Queues a failed, cancelled or dead task again, and resets its count of used retries.
   *
   * @throws `not_found` if there is no such task, `conflict` if it or a task in its `after` is in the wrong state,
   * or `queue_full`.
   */
  retry(id: string): Promise<Task>;
  /**
   * Renews the `lease` of a running task, which is how long the task may run without another heartbeat.
   *
   * @throws `not_found` if there is no such task, or `conflict` if it has ended.
   */
  heartbeat(id: string): Promise<Task>;
  /** Sandboxes that stay up and run many commands. Each of them is also a task. */
  sandboxes: Sandboxes;
  /** The dead tasks, which needed another retry and had none left. A `failed` task is not one of them. */
  deadLetters: {
    /** Queues the dead tasks again, together with the dependent tasks that were cancelled when they died. */
    retry(filter?: DeadFilter): Promise<DeadLetterCount>;
    /** Deletes the dead tasks. */
    purge(filter?: DeadFilter): Promise<DeadLetterCount>;
  };
  /** Schedules, which submit a task at set times. */
  schedules: {
    /**
     * Creates a schedule, or replaces the schedule that has the same id.
     *
     * @throws `invalid` for a bad pattern, time zone or task, or `conflict` if the tenant has too many schedules.
     */
    set(spec: ScheduleSpec): Promise<Schedule>;
    /** Lists the tenant's schedules. */
    list(query?: PageQuery): Promise<Page<Schedule>>;
    /**
     * Deletes a schedule, and returns it.
     *
     * @throws `not_found` if there is no such schedule.
     */
    delete(id: string): Promise<Schedule>;
  };
  /**
   * Streams the events that happen after the promise resolves. Only an admin gets events that are not about tasks.
   */
  events(options?: EventOptions): Promise<AsyncIterable<CofferdamEvent>>;
  /**
   * Gets the secret that signs all of this tenant's webhook calls. With `url`, it gets the secret that only that
   * destination (the receiver at that URL) has.
   *
   * @throws `not_found` if the destination has no secret of its own.
   */
  webhookSecret(query?: Partial<WebhookDestination>): Promise<WebhookSecret>;
  /** Changes the secrets that sign webhook calls. */
  webhookSecrets: {
    /**
     * Gives the destination at `url` a new secret of its own. With no `url`, it gives the tenant a new secret.
     *
     * @throws `conflict` if the tenant has too many secrets.
     */
    rotate(rotation?: WebhookRotation): Promise<WebhookSecret>;
    /**
     * Deletes a destination's own secret. Calls to it are then signed with the tenant's secret alone.
     *
     * @throws `not_found` if the destination has no secret of its own.
     */
    delete(destination: WebhookDestination): Promise<{
      /** This is always true. */
      deleted: true;
    }>;
  };
  /** Lists audit events, by default oldest first. */
  audit(query?: AuditQuery): Promise<Page<AuditEvent>>;
  /** The audit log as a whole. */
  auditLog: {
    /**
     * Exports audit events. An admin's export covers all tenants. If that export is JSON Lines and has no filter,
     * it includes the checkpoints (signed hashes of blocks of events) with which it can be verified.
     */
    export(query?: ExportQuery): AsyncIterable<Buffer>;
    /**
     * Gets the log's public key and latest checkpoint, and how far behind each sink is. A sink is an outside store
     * that the log is copied to, such as Kafka.
     *
     * @throws `forbidden` unless the caller is an admin.
     */
    status(): Promise<AuditStatus>;
    /**
     * Checks the whole log against the server's key. A broken log resolves with `ok: false`.
     *
     * @throws `forbidden` unless the caller is an admin.
     */
    verify(): Promise<Verification>;
  };
  /** Lists the CPU time, memory and cost of each hour, oldest first. */
  usage(query?: UsageQuery): Promise<Page<HourlyUsage>>;
  /** Gets the number, failures and latency of recent attempts, as the points of a chart. */
  activity(query?: ActivityQuery): Promise<Activity>;
  /** Gets the caller's tenant and rights. */
  whoami(): Promise<Principal>;
  /** Lists alerts, newest first. */
  alerts(query?: AlertQuery): Promise<Page<Alert>>;

  /** The limits on what each tenant may use. These methods throw `forbidden` unless the caller is an admin. */
  quotas: {
    /** Replaces a tenant's quota. A quota with no limits removes the tenant's quota. */
    set(quota: QuotaSpec): Promise<Quota>;
    /** Lists all quotas, on one page. */
    list(): Promise<Page<Quota>>;
  };
  /** The queues, which all tenants share. These methods throw `forbidden` unless the caller is an admin. */
  queues: {
    /** Lists the queues that hold tasks or are paused, on one page. */
    list(): Promise<Page<Queue>>;
    /** Starts no more tasks of a queue, for any tenant. Running tasks go on. */
    pause(name: string): Promise<Queue>;
    /** Lets the tasks of a paused queue start again. */
    resume(name: string): Promise<Queue>;
  };
  /** The workers of all replicas. These methods throw `forbidden` unless the caller is an admin. */
  workers: {
    /** Lists the workers with their health and pools (one pool for each task type), on one page. */
    list(): Promise<Page<WorkerReport>>;
    /**
     * Sets how many tasks of this type each worker runs at once. The size outlasts a restart.
     *
     * @throws `not_found` if no worker runs tasks of this type.
     */
    resize(
      type: string,
      size: {
        /** The new size. Null goes back to each worker's own setting. */
        slots: number | null;
      },
    ): Promise<PoolReport>;
  };
  /** The circuit breakers of all replicas. These methods throw `forbidden` unless the caller is an admin. */
  breakers: {
    /** Lists the breakers, on one page. */
    list(): Promise<Page<BreakerReport>>;
    /**
     * Closes a breaker on all replicas.
     *
     * @throws `not_found` if there is no such breaker.
     */
    reset(name: string): Promise<BreakerReport>;
  };
  /** The API keys of all tenants. These methods throw `forbidden` unless the caller is an admin. */
  keys: {
    /** Creates a key. Its token is returned only this once. */
    create(spec?: KeySpec): Promise<NewKey>;
    /** Lists the keys, without their tokens. */
    list(query?: PageQuery): Promise<Page<Key>>;
    /**
     * Revokes a key, and returns it.
     *
     * @throws `not_found` if there is no such key.
     */
    revoke(id: string): Promise<Key>;
  };
}
