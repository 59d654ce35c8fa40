import * as z from 'zod';
import type { BreakerState } from '../resilience/breaker.ts';
import type { BulkheadStats } from '../resilience/bulkhead.ts';
import type { RateLimiterStats } from '../resilience/rate-limiter.ts';
import { time } from './task.ts';

const count = z.int();
const waitQueueFields = {
  name: z.string(),
  admitted: count,
  rejections: count,
  waiting: count,
  waitedMs: z.number(),
};

export const poolSchema = z.object({
  type: z.string(),
  slots: count,
  configuredSlots: count.optional().describe('The slots that it has unless an admin resizes it'),
  tenantSlots: count.optional().describe('How many of the slots one tenant may take'),
  active: count,
  priority: count,
  reserves: z
    .object({ memory: count, cpus: z.number() })
    .describe('What the pool has reserved for its running tasks'),
  heldBy: z.string().nullable().describe('What keeps it from taking more tasks'),
  processed: count,
  rejections: count.describe('How often a due task had to be left in the ledger'),
  meanWaitMs: z.number().describe('The mean time from being due to being started'),
  meanDurationMs: z.number(),
  errorRate: z.number().describe('The share of recent attempts that failed'),
  rateLimit: z.object({ ...waitQueueFields, burst: count, tokens: count }).optional(),
});

export const workerSchema = z.object({
  id: z.string(),
  role: z.enum(['api', 'worker', 'all']),
  state: z.enum(['idle', 'starting', 'running', 'draining', 'stopped']),
  isLeader: z.boolean(),
  address: z.string().optional().describe('Where other replicas call into its sandboxes'),
  heartbeatAt: time,
  health: z.object({ score: z.number(), isHealthy: z.boolean(), problems: z.array(z.string()) }),
  queues: z.array(z.string()).nullable().describe('The queues that the worker serves, or null for all'),
  capabilities: z.array(z.string()),
  pools: z.array(poolSchema),
  bulkheads: z.array(z.object({ ...waitQueueFields, slots: count, active: count })),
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

/** The state of a pool, which runs the tasks of one type on one worker. */
export type PoolReport = {
  /** The task type that the pool runs. */
  type: string;
  /** How many tasks the pool may run at once. */
  slots: number;
  /** The slots that the pool has unless an admin resizes it. */
  configuredSlots?: number;
  /** How many of the slots one tenant may take. */
  tenantSlots?: number;
  /** How many tasks are running. */
  active: number;
  /** When the worker cannot run all due tasks, pools with a higher priority get their tasks first. */
  priority: number;
  /** What the pool has reserved for its running tasks. */
  reserves: {
    /** The reserved memory, in bytes. */
    memory: number;
    /** The reserved CPUs. */
    cpus: number;
  };
  /** What keeps the pool from taking more tasks, or null if nothing does. */
  heldBy: string | null;
  /** How many attempts have ended. */
  processed: number;
  /** How often a task was due, but the pool could not take it and left it queued. */
  rejections: number;
  /** The mean time from a task being due to its start. */
  meanWaitMs: number;
  /** The mean duration of an attempt. */
  meanDurationMs: number;
  /** The share of recent attempts that failed, from 0 to 1. */
  errorRate: number;
  /** The state of the type's rate limit, if it has one. */
  rateLimit?: RateLimiterStats;
};

/** The state of a worker, as of its last heartbeat. */
export type WorkerReport = {
  /** The worker's id. */
  id: string;
  /** The setting `role` of the worker's replica. */
  role: 'api' | 'worker' | 'all';
  /** Where the worker is in its life. An `idle` worker has not been started. */
  state: 'idle' | 'starting' | 'running' | 'draining' | 'stopped';
  /** Whether the worker runs the maintenance loops for all replicas. */
  isLeader: boolean;
  /** The address to which other replicas forward calls for the live sandboxes that this worker runs. */
  address?: string;
  /** When the worker last reported, in ISO 8601. */
  heartbeatAt: string;
  /** How well the worker is doing. */
  health: {
    /** A score from 0 to 1. It starts at 1, and each problem subtracts its amount in the `penalty` settings. */
    score: number;
    /** Whether the score is at least the setting `health.minScore`. */
    isHealthy: boolean;
    /** What lowers the score, in words. */
    problems: string[];
  };
  /** The queues that the worker takes tasks from, or null for all. */
  queues: string[] | null;
  /** The features that the worker offers to tasks, such as `gpu`. */
  capabilities: string[];
  /** One pool for each task type. */
  pools: PoolReport[];
  /** The worker's bulkheads, each of which limits the calls in flight to one dependency. */
  bulkheads: BulkheadStats[];
  /** The names of the worker's breakers that are open. */
  openBreakers: string[];
};

/** The state of a queue. */
export type Queue = {
  /** The queue's name. */
  name: string;
  /** Whether an admin has paused the queue. */
  paused: boolean;
  /** How many tasks wait in the queue. */
  depth: number;
};

/** The state of a circuit breaker. */
export type BreakerReport = {
  /** The breaker's name, such as `service:mail`. */
  name: string;
  /** Whether the breaker lets calls through. */
  state: BreakerState;
  /** How many calls have succeeded. */
  successes: number;
  /** How many calls have failed. */
  failures: number;
  /** How many calls the breaker has refused. */
  rejections: number;
  /** How many calls have failed since the last success. */
  failuresInARow: number;
  /** The share of recent calls that failed, from 0 to 1. */
  failureRate: number;
};

/** How well a replica or one of its dependencies works. */
export type HealthStatus = 'healthy' | 'degraded' | 'critical';

/** The health of this process. */
export type HealthReport = {
  /** The overall status, which follows from the dependencies that are down and their criticality. */
  status: HealthStatus;
  /** The latest check of each dependency, by its name. */
  dependencies: Record<
    string,
    {
      /** The dependency's own status. */
      status: HealthStatus;
      /** How much an outage of the dependency matters. */
      criticality: 'critical' | 'degraded' | 'optional';
      /** What the check found, in words. */
      message: string;
    }
  >;
  /** When the report was made, in ISO 8601. */
  timestamp: string;
};
