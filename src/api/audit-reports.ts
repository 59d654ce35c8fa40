/** What the audit log's readers get, besides its events. */
import * as z from 'zod';
import { numeric } from '../primitives/scalars.ts';
import { checkpointSchema } from './audit-event.ts';
import { name } from './spec.ts';
import { time } from './task.ts';

/** In place of a tenant's name. */
export const ALL = '*';
export const tenantOrAll = z.union([z.literal(ALL), name], { error: 'must be the name of a tenant, or "*"' });

export const auditStatusSchema = z.object({
  publicKey: z.string().describe('Ed25519, in hex'),
  checkpoint: checkpointSchema.nullable().describe('The latest. Keep it elsewhere, to catch a cut-off tail'),
  sinks: z.array(
    z.object({ name: z.string(), lag: z.int().describe('In events'), error: z.string().nullable() }),
  ),
});

export const verificationSchema = z.object({
  ok: z.boolean(),
  first: z.int().describe('The events from first to last are as they were sealed'),
  last: z.int(),
  problem: z
    .object({
      kind: z.enum([
        'edited',
        'removed',
        'reordered',
        'inserted',
        'unsealed',
        'forged',
        'cut_off',
        'unreadable',
      ]),
      sequence: z.int().describe('Of the first event that is not as it was'),
      message: z.string(),
    })
    .optional(),
});

export const usageSchema = z.object({
  tenant: z.string(),
  hour: time,
  count: z.int().describe('Of attempts that ended in this hour'),
  cpuSeconds: z.number(),
  memorySeconds: z.number().describe('Peak megabytes, times seconds'),
  costUsd: z.number(),
});

export const activitySchema = z.object({
  stepMs: z.int(),
  points: z.array(
    z.object({
      at: time.describe('The start of the step. The last one is not over yet'),
      count: z.int().describe('Of attempts that ended in it'),
      failures: z.int(),
      meanDurationMs: z.int().nullable(),
      meanWaitMs: z.int().nullable().describe('From due to started'),
    }),
  ),
});

export const quotaSchema = z.strictObject({
  tenant: tenantOrAll.describe('"*" is for each tenant that has no quota of its own'),
  concurrency: numeric(z.int().min(0).max(1_000_000))
    .nullable()
    .default(null)
    .describe('Tasks running at once'),
  cpuSeconds: numeric(z.number().min(0)).nullable().default(null).describe('In each hour of the clock'),
});

const RULES = ['slow_run', 'untrusted_image', 'tenant_cpu', 'high_cpu', 'denied_burst'] as const;
export const alertSchema = z.object({
  id: z.int(),
  rule: z.enum(RULES),
  tenant: z.string(),
  task: z.string().nullable().describe('The one that it began with'),
  message: z.string(),
  openedAt: time,
  resolvedAt: time.nullable(),
});

export type Activity = z.output<typeof activitySchema>;
export type AuditStatus = z.output<typeof auditStatusSchema>;
export type Verification = z.output<typeof verificationSchema>;
export type HourlyUsage = z.output<typeof usageSchema>;
export type QuotaSpec = z.input<typeof quotaSchema>;
export type Quota = z.output<typeof quotaSchema>;
export type Alert = z.output<typeof alertSchema>;
