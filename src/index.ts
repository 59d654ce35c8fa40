export { Client, type ClientOptions } from './client/client.ts';
export { type ControlPlane, type ControlPlaneOptions, createControlPlane } from './control-plane.ts';
export {
  DoNotRetry,
  type HandlerContext,
  type Middleware,
  RetryAfter,
} from './engine/processors/handler-api.ts';
export type { TypeOptions } from './engine/processors/type-options.ts';
export type { Api, Page } from './tasks/api.ts';
export type { AuditEvent } from './tasks/audit-event.ts';
export { CofferdamError } from './tasks/errors.ts';
export type { CofferdamEvent } from './tasks/events.ts';
export type { Key } from './tasks/keys.ts';
export type { Alert, HourlyUsage, Quota } from './tasks/oversight.ts';
export type { FileInfo, SandboxSpec } from './tasks/sandbox.ts';
export type { Command, Outcome, Sandbox } from './tasks/sandbox-api.ts';
export type { Schedule, ScheduleSpec } from './tasks/schedule.ts';
export type { TaskSpec } from './tasks/spec.ts';
export type { Result, Task, Thrown } from './tasks/task.ts';
