/**
 * Fails to compile when a public type and its schema differ. Nothing imports this file.
 *
 * The public types are written out, and not inferred from their schemas, because the compiler drops the doc comments
 * of inferred fields from the declarations. They are aliases, and not interfaces, so that they stay assignable to
 * `Record<string, unknown>`. An optional input takes `undefined`, as its schema does, for the sake of programs that
 * compile with `exactOptionalPropertyTypes`.
 */
import type * as z from 'zod';
import type { Assert, SameShape } from '../primitives/same-shape.ts';
import type * as audit from './audit-event.ts';
import type * as auditReports from './audit-reports.ts';
import type * as keys from './keys.ts';
import type { PageQuery } from './page.ts';
import type * as queries from './queries.ts';
import type * as queryTypes from './query-types.ts';
import type * as reports from './reports.ts';
import type * as sandbox from './sandbox.ts';
import type { CommandOptions } from './sandbox-api.ts';
import type * as schedule from './schedule.ts';
import type * as spec from './spec.ts';
import type * as task from './task.ts';
import type * as webhooks from './webhook-secrets.ts';

/** An abort signal is taken off the options before they are validated. */
type IsInput<Type, Schema> = SameShape<Omit<Type, 'signal'>, z.input<Schema>>;
type IsOutput<Type, Schema> = SameShape<Type, z.output<Schema>>;

export type InputChecks = [
  Assert<IsInput<spec.TaskSpec, typeof spec.specSchema>>,
  Assert<IsInput<keys.KeySpec, typeof keys.keySpecSchema>>,
  Assert<IsInput<auditReports.QuotaSpec, typeof auditReports.quotaSchema>>,
  Assert<IsInput<webhooks.WebhookRotation, typeof webhooks.webhookRotationSchema>>,
  Assert<IsInput<webhooks.WebhookDestination, typeof webhooks.webhookDestinationQuery>>,
  Assert<IsInput<sandbox.SandboxSpec, typeof sandbox.sandboxSchema>>,
  Assert<IsInput<sandbox.CreateSandboxOptions, typeof sandbox.createQuery>>,
  Assert<IsInput<sandbox.SandboxQuery, typeof sandbox.sandboxQuery>>,
  Assert<IsInput<PageQuery, typeof queries.pageQuery>>,
  Assert<IsInput<queryTypes.WaitOptions, typeof queries.waitQuery>>,
  Assert<IsInput<queryTypes.LogOptions, typeof queries.logQuery>>,
  Assert<IsInput<queryTypes.EventOptions, typeof queries.eventQuery>>,
  Assert<IsInput<queryTypes.DeadFilter, typeof queries.deadQuery>>,
  Assert<IsInput<queryTypes.TaskQuery, typeof queries.taskQuery>>,
  Assert<IsInput<queryTypes.AuditQuery, typeof queries.auditQuery>>,
  Assert<IsInput<queryTypes.ExportQuery, typeof queries.exportQuery>>,
  Assert<IsInput<queryTypes.UsageQuery, typeof queries.usageQuery>>,
  Assert<IsInput<queryTypes.ActivityQuery, typeof queries.activityQuery>>,
  Assert<IsInput<queryTypes.AlertQuery, typeof queries.alertQuery>>,
  Assert<
    SameShape<Omit<schedule.ScheduleSpec, 'task'>, Omit<z.input<typeof schedule.scheduleSpecSchema>, 'task'>>
  >,
  Assert<SameShape<Omit<CommandOptions, 'stdin'>, Omit<sandbox.CommandSpec, 'cmd' | 'stdin' | 'background'>>>,
];

export type OutputChecks = [
  Assert<IsOutput<task.Task, typeof task.taskSchema>>,
  Assert<IsOutput<schedule.Schedule, typeof schedule.scheduleSchema>>,
  Assert<IsOutput<keys.NewKey, typeof keys.newKeySchema>>,
  Assert<IsOutput<keys.Key, typeof keys.keySchema>>,
  Assert<IsOutput<audit.AuditEvent, typeof audit.auditEventSchema>>,
  Assert<IsOutput<auditReports.Activity, typeof auditReports.activitySchema>>,
  Assert<IsOutput<auditReports.AuditStatus, typeof auditReports.auditStatusSchema>>,
  Assert<IsOutput<auditReports.Verification, typeof auditReports.verificationSchema>>,
  Assert<IsOutput<auditReports.HourlyUsage, typeof auditReports.usageSchema>>,
  Assert<IsOutput<auditReports.Quota, typeof auditReports.quotaSchema>>,
  Assert<IsOutput<auditReports.Alert, typeof auditReports.alertSchema>>,
  Assert<IsOutput<reports.WorkerReport, typeof reports.workerSchema>>,
  Assert<IsOutput<reports.Queue, typeof reports.queueSchema>>,
  Assert<IsOutput<reports.BreakerReport, typeof reports.breakerSchema>>,
  Assert<IsOutput<reports.HealthReport, typeof reports.healthSchema>>,
  Assert<IsOutput<sandbox.CommandInfo, typeof sandbox.commandInfoSchema>>,
  Assert<IsOutput<sandbox.FileInfo, typeof sandbox.fileInfoSchema>>,
  Assert<IsOutput<webhooks.WebhookSecret, typeof webhooks.webhookSecretSchema>>,
];
