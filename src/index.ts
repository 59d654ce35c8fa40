export type { Api } from './api/api.ts';
export type { AuditEvent } from './api/audit-event.ts';
export type { Alert, HourlyUsage, Quota } from './api/audit-reports.ts';
export type { CofferdamEvent } from './api/events.ts';
export type { Key } from './api/keys.ts';
export type { Page } from './api/page.ts';
export type { FileInfo, SandboxSpec } from './api/sandbox.ts';
export type { Command, Outcome, Sandbox } from './api/sandbox-api.ts';
export type { Schedule, ScheduleSpec } from './api/schedule.ts';
export type { TaskSpec } from './api/spec.ts';
export type { Result, Task, Thrown } from './api/task.ts';
export { Client, type ClientOptions } from './client/client.ts';
export { type ControlPlane, type ControlPlaneOptions, createControlPlane } from './library/control-plane.ts';
export { CofferdamError } from './primitives/errors.ts';
export {
  DoNotRetry,
  type HandlerContext,
  type Middleware,
  RetryAfter,
} from './task-types/handler/api.ts';
export type { TypeOptions } from './task-types/handler/type-options.ts';
