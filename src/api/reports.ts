import * as z from 'zod';
import { time } from './task.ts';

const count = z.int();
const line = { name: z.string(), admitted: count, rejections: count, waiting: count, waitedMs: z.number() };

export const poolSchema = z.object({
  type: z.string(),
  slots: count,
  configuredSlots: count.optional().describe('The slots that it has unless an admin resizes it'),
  tenantSlots: count.optional().describe('How many of the slots one tenant may take'),
  active: count,
  priority: count,
  reserves: z.object({ memory: count, cpus: z.number() }).describe('For its running tasks'),
  heldBy: z.string().nullable().describe('What keeps it from taking more tasks'),
  processed: count,
  rejections: count.describe('How often a due task had to be left in the ledger'),
  meanWaitMs: z.number().describe('From due to started'),
  meanDurationMs: z.number(),
  errorRate: z.number().describe('The share of recent attempts that failed'),
  rateLimit: z.object({ ...line, burst: count, tokens: count }).optional(),
});

export const workerSchema = z.object({
  id: z.string(),
  role: z.enum(['api', 'worker', 'all']),
  state: z.enum(['idle', 'starting', 'running', 'draining', 'stopped']),
  isLeader: z.boolean(),
  address: z.string().optional().describe('Where other replicas call into its sandboxes'),
  heartbeatAt: time,
  health: z.object({ score: z.number(), isHealthy: z.boolean(), problems: z.array(z.string()) }),
  queues: z.array(z.string()).nullable().describe('Null for all'),
  capabilities: z.array(z.string()),
  pools: z.array(poolSchema),
  bulkheads: z.array(z.object({ ...line, slots: count, active: count })),
  openBreakers: z.array(z.string()),
});

export const queueSchema = z.object({ name: z.string(), paused: z.boolean(), depth: count });

export const breakerSchema = z.object({
  name: z.string(),
  state: z.enum(['closed', 'open', 'half-open']),
  successes: count,
  failures: count,
  rejections: count,
  failuresInARow: count,
  failureRate: z.number(),
});

const status = z.enum(['healthy', 'degraded', 'critical']);
export const healthSchema = z.object({
  status,
  dependencies: z.record(
    z.string(),
    z.object({ status, criticality: z.enum(['critical', 'degraded', 'optional']), message: z.string() }),
  ),
  timestamp: time,
});

export type PoolReport = z.output<typeof poolSchema>;
export type WorkerReport = z.output<typeof workerSchema>;
export type Queue = z.output<typeof queueSchema>;
export type BreakerReport = z.output<typeof breakerSchema>;
export type HealthReport = z.output<typeof healthSchema>;
