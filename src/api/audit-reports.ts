/** The reports that derive from the audit log: its status, usage, activity, quotas and alerts. */
import * as z from 'zod';
import { numeric } from '../primitives/scalars.ts';
import { type Checkpoint, checkpointSchema } from './audit-event.ts';
import { name } from './spec.ts';
import { time } from './task.ts';

/** This stands in place of a tenant's name, and means all tenants. */
export const ALL = '*';
export const tenantOrAll = z.union([z.literal(ALL), name], { error: 'must be the name of a tenant, or "*"' });

export const auditStatusSchema = z.object({
  publicKey: z.string().describe('Ed25519, in hex'),
  checkpoint: checkpointSchema
    .nullable()
    .describe('The latest checkpoint. Keep a copy elsewhere, to detect that the end of the log was cut off'),
  sinks: z.array(
    z.object({
      name: z.string(),
      lag: z.int().describe('How many events the sink has not had yet'),
      error: z.string().nullable(),
    }),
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
      sequence: z.int().describe('The first event that is not as it was sealed'),
      message: z.string(),
    })
    .optional(),
});

export const usageSchema = z.object({
  tenant: z.string(),
  hour: time,
  count: z.int().describe('How many attempts ended in this hour'),
  cpuSeconds: z.number(),
  memorySeconds: z.number().describe('Peak megabytes, times seconds'),
  costUsd: z.number(),
});

export const activitySchema = z.object({
  stepMs: z.int(),
  points: z.array(
    z.object({
      at: time.describe('The start of the step. The last step is not over yet'),
      count: z.int().describe('How many attempts ended in the step'),
      failures: z.int(),
      meanDurationMs: z.int().nullable(),
      meanWaitMs: z.int().nullable().describe('The mean time from being due to being started'),
    }),
  ),
});

export const quotaSchema = z.strictObject({
  tenant: tenantOrAll.describe('"*" is for each tenant that has no quota of its own'),
  concurrency: numeric(z.int().min(0).max(1_000_000))
    .nullable()
    .default(null)
    .describe('Tasks running at once'),
  cpuSeconds: numeric(z.number().min(0))
    .nullable()
    .default(null)
    .describe('The CPU time that may be used in each hour of the clock'),
});

const RULES = ['slow_run', 'untrusted_image', 'tenant_cpu', 'high_cpu', 'denied_burst'] as const;
export const alertSchema = z.object({
  id: z.int(),
  rule: z.enum(RULES),
  tenant: z.string(),
  task: z.string().nullable().describe('The task that the alert began with'),
  message: z.string(),
  openedAt: time,
  resolvedAt: time.nullable(),
});

/** The attempts that ended recently, grouped into steps of equal length. */
export type Activity = {
  /** The length of each step. */
  stepMs: number;
  /** One point for each step. The last step is not over yet. */
  points: {
    /** When the step began. */
    at: string;
    /** How many attempts ended in the step. */
    count: number;
    /** How many of those attempts failed. */
    failures: number;
    /** Their mean duration, or null if there were none. */
    meanDurationMs: number | null;
    /** Their mean time from being due to being started, or null if there were none. */
    meanWaitMs: number | null;
  }[];
};

/** The state of the audit log and of its sinks, which are the outside stores that the log is copied to. */
export type AuditStatus = {
  /** The Ed25519 key that verifies the checkpoints, in hex. */
  publicKey: string;
  /**
   * The latest checkpoint (the signed hash of a block of events), if any. Keep a copy elsewhere, so that you can
   * detect it if the end of the log is cut off.
   */
  checkpoint: Checkpoint | null;
  /** The sinks that the log is shipped to. */
  sinks: {
    /** The sink's name, such as `kafka`. */
    name: string;
    /** How many events the sink has not received yet. */
    lag: number;
    /** Why the sink's last batch failed, or null if it did not. */
    error: string | null;
  }[];
};

/** The outcome of checking the audit log. */
export type Verification = {
  /** Whether the whole log is as it was sealed. */
  ok: boolean;
  /** The sequence number of the first event that was found intact. */
  first: number;
  /** The sequence number of the last event that was found intact. */
  last: number;
  /** The first problem that was found. */
  problem?: {
    /** What happened to the log. */
    kind: 'edited' | 'removed' | 'reordered' | 'inserted' | 'unsealed' | 'forged' | 'cut_off' | 'unreadable';
    /** The sequence number of the first event that is not as it was sealed. */
    sequence: number;
    /** The problem, in words. */
    message: string;
  };
};

/** What one tenant used in one hour. */
export type HourlyUsage = {
  /** The tenant's name. */
  tenant: string;
  /** The start of the hour, in ISO 8601. */
  hour: string;
  /** How many attempts ended in the hour. */
  count: number;
  /** The CPU time of those attempts. */
  cpuSeconds: number;
  /** The sum of each attempt's peak megabytes, multiplied by its seconds. */
  memorySeconds: number;
  /** The estimated cost in US dollars, at the `prices` of the settings. */
  costUsd: number;
};

/** The limits to set for a tenant. */
export type QuotaSpec = {
  /** The tenant's name, or `*` for each tenant that has no quota of its own. */
  tenant: string;
  /** How many tasks may run at once. The default is null, which means no limit. */
  concurrency?: number | null | undefined;
  /** The CPU time that may be used in each hour of the clock. The default is null, which means no limit. */
  cpuSeconds?: number | null | undefined;
};

/** The limits of a tenant. */
export type Quota = {
  /** The tenant's name, or `*` for each tenant that has no quota of its own. */
  tenant: string;
  /** How many tasks may run at once, or null for no limit. */
  concurrency: number | null;
  /** The CPU time that may be used in each hour of the clock, or null for no limit. */
  cpuSeconds: number | null;
};

/** Something unusual that a rule found in the audit log. */
export type Alert = {
  /** The alert's number. */
  id: number;
  /** The rule that raised the alert. */
  rule: (typeof RULES)[number];
  /** The tenant that the alert is about. */
  tenant: string;
  /** The id of the task that first triggered the alert, if there is one. */
  task: string | null;
  /** What the rule found, in words. */
  message: string;
  /** When the alert was raised, in ISO 8601. */
  openedAt: string;
  /** When the alert was resolved, or null while it is open. */
  resolvedAt: string | null;
};
