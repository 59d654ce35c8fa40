import type * as z from 'zod';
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
import type { Page } from './page.ts';
import type {
  activityQuery,
  alertQuery,
  auditQuery,
  deadQuery,
  eventQuery,
  exportQuery,
  logQuery,
  pageQuery,
  taskQuery,
  usageQuery,
  waitQuery,
} from './queries.ts';
import type { BreakerReport, PoolReport, Queue, WorkerReport } from './reports.ts';
import type { Sandboxes } from './sandbox-api.ts';
import type { Schedule, ScheduleSpec } from './schedule.ts';
import type { TaskSpec } from './spec.ts';
import type { Task } from './task.ts';
import type { WebhookRotation, WebhookSecret } from './webhook-secrets.ts';

export interface DeadLetterCount {
  /** How many dead tasks were retried or deleted. */
  count: number;
  /** How many tasks were left as they were, for the key's rights or the operator's limits. Absent if none was. */
  skipped?: number;
}

type Options<Query extends z.ZodType> = z.input<Query> & { signal?: AbortSignal };

export type WaitOptions = Options<typeof waitQuery>;
export type LogOptions = Options<typeof logQuery>;
export type EventOptions = Options<typeof eventQuery>;
export type DeadFilter = z.input<typeof deadQuery>;
export type TaskQuery = z.input<typeof taskQuery>;
export type AuditQuery = z.input<typeof auditQuery>;
export type ExportQuery = z.input<typeof exportQuery>;
export type UsageQuery = z.input<typeof usageQuery>;
type ActivityQuery = z.input<typeof activityQuery>;
export type AlertQuery = z.input<typeof alertQuery>;
export type PageQuery = z.input<typeof pageQuery>;

/** What one tenant can do. The HTTP client and the embedded control plane both offer it, and behave alike. */
export interface Api {
  /** Resolves once the task is on disk, or with `wait`, once it has ended or that time is up. */
  submit(spec: TaskSpec, options?: WaitOptions): Promise<Task>;
  /** Accepts all of the tasks, or none. */
  submitAll(specs: TaskSpec[], options?: WaitOptions): Promise<Task[]>;
  get(id: string, options?: WaitOptions): Promise<Task>;
  /** Newest first. */
  list(query?: TaskQuery): Promise<Page<Task>>;
  logs(id: string, options?: LogOptions): AsyncIterable<Buffer>;
  /** One of the files in the task's `result.files`. */
  file(id: string, path: string): Promise<Buffer>;
  /** Waits up to 10s for a running task to stop. An ended task is returned as it is. */
  cancel(id: string): Promise<Task>;
  /** Queues a failed, cancelled or dead task again. */
  retry(id: string): Promise<Task>;
  /** Renews the `lease` of a running task. */
  heartbeat(id: string): Promise<Task>;
  /** Sandboxes that stay up, each of which is also a task. */
  sandboxes: Sandboxes;
  deadLetters: {
    /** Queues the dead tasks again, and with them the children that their deaths had cancelled. */
    retry(filter?: DeadFilter): Promise<DeadLetterCount>;
    purge(filter?: DeadFilter): Promise<DeadLetterCount>;
  };
  schedules: {
    /** Makes the schedule, or replaces the one with this id. */
    set(spec: ScheduleSpec): Promise<Schedule>;
    list(query?: PageQuery): Promise<Page<Schedule>>;
    delete(id: string): Promise<Schedule>;
  };
  /** What happens from when the promise resolves. Only an admin gets events that are not about tasks. */
  events(options?: EventOptions): Promise<AsyncIterable<CofferdamEvent>>;
  /** Gives the secret that signs all of this tenant's webhook calls, or with `url`, that destination's own secret. */
  webhookSecret(query?: { url?: string }): Promise<WebhookSecret>;
  webhookSecrets: {
    /** Gives the destination at `url` a new secret of its own, or with no `url`, the tenant a new one. */
    rotate(rotation?: WebhookRotation): Promise<WebhookSecret>;
    /** Deletes a destination's own secret. Calls to it are then signed with the tenant's alone. */
    delete(destination: { url: string }): Promise<{ deleted: true }>;
  };
  /** Oldest first. */
  audit(query?: AuditQuery): Promise<Page<AuditEvent>>;
  auditLog: {
    /** For an admin, of all tenants; and then as JSON Lines with no filter, with the checkpoints that prove it. */
    export(query?: ExportQuery): AsyncIterable<Buffer>;
    /** These two need an admin. */
    status(): Promise<AuditStatus>;
    verify(): Promise<Verification>;
  };
  /** Oldest first. */
  usage(query?: UsageQuery): Promise<Page<HourlyUsage>>;
  /** Attempts that ended lately, for a chart. */
  activity(query?: ActivityQuery): Promise<Activity>;
  /** Who is calling, and with what rights. */
  whoami(): Promise<Principal>;
  /** Newest first. */
  alerts(query?: AlertQuery): Promise<Page<Alert>>;

  // The rest need an admin.
  quotas: {
    /** Replaces the tenant's quota. With no limit in it, removes it. */
    set(quota: QuotaSpec): Promise<Quota>;
    list(): Promise<Page<Quota>>;
  };
  queues: {
    list(): Promise<Page<Queue>>;
    pause(name: string): Promise<Queue>;
    resume(name: string): Promise<Queue>;
  };
  workers: {
    list(): Promise<Page<WorkerReport>>;
    /** Sets how many tasks of this type each worker runs at once, also after a restart. Null undoes that. */
    resize(type: string, size: { slots: number | null }): Promise<PoolReport>;
  };
  breakers: {
    list(): Promise<Page<BreakerReport>>;
    reset(name: string): Promise<BreakerReport>;
  };
  keys: {
    create(spec?: KeySpec): Promise<NewKey>;
    list(query?: PageQuery): Promise<Page<Key>>;
    revoke(id: string): Promise<Key>;
  };
}
