export type { Api, DeadLetterCount } from './api/api.ts';
export type { AuditAction, AuditEvent, Checkpoint } from './api/audit-event.ts';
export type {
  Activity,
  Alert,
  AuditStatus,
  HourlyUsage,
  Quota,
  QuotaSpec,
  Verification,
} from './api/audit-reports.ts';
export type {
  CofferdamEvent,
  EventBody,
  EventName,
  EventOf,
  EventPattern,
  TaskEventFields,
} from './api/events.ts';
export type { Key, KeySpec, NewKey, Principal } from './api/keys.ts';
export { type Page, type PageQuery, paginate } from './api/page.ts';
export type * from './api/query-types.ts';
export type {
  BreakerReport,
  HealthReport,
  HealthStatus,
  PoolReport,
  Queue,
  WorkerReport,
} from './api/reports.ts';
export type {
  CommandEnd,
  CommandInfo,
  CreateSandboxOptions,
  FileInfo,
  SandboxQuery,
  SandboxSpec,
} from './api/sandbox.ts';
export type {
  Command,
  CommandOptions,
  Outcome,
  Sandbox,
  Sandboxes,
  WatchOptions,
} from './api/sandbox-api.ts';
export type { ByteSource } from './api/sandbox-calls.ts';
export type { Schedule, ScheduleSpec } from './api/schedule.ts';
export type {
  ByteSize,
  Duration,
  Egress,
  FileContent,
  Isolation,
  ResourceLimits,
  TaskSpec,
} from './api/spec.ts';
export type { TaskState } from './api/states.ts';
export type {
  Digest,
  EndReason,
  Enforcement,
  FileDigest,
  OutputStream,
  ResourceUsage,
  Result,
  SpecSnapshot,
  Task,
  Thrown,
  ThrownError,
} from './api/task.ts';
export type { WebhookDestination, WebhookRotation, WebhookSecret } from './api/webhook-secrets.ts';
export { Client, type ClientOptions } from './client/client.ts';
export { type ControlPlane, type ControlPlaneOptions, createControlPlane } from './library/control-plane.ts';
export { CofferdamError, type ErrorCode, type ErrorDetails, type Issue } from './primitives/errors.ts';
export type { Logger } from './primitives/logger.ts';
export type { BreakerState, BulkheadStats, RateLimiterStats, WaitQueueStats } from './resilience/index.ts';
export type * from './settings/group-types.ts';
export type { Settings } from './settings/types.ts';
export {
  DoNotRetry,
  type Handler,
  type HandlerContext,
  type Middleware,
  type PayloadSchema,
  type PayloadValidation,
  RetryAfter,
} from './task-types/handler/api.ts';
export type { TypeOptions } from './task-types/handler/type-options.ts';
