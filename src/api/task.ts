import * as z from 'zod';
import { egress, ISOLATIONS } from './spec.ts';
import { STATES } from './states.ts';
import type { EndReason, Result } from './task-record.ts';

export type * from './task-record.ts';

export const time = z.string().meta({ format: 'date-time' });
const count = z.int();
const digest = z.object({ size: count, sha256: z.string() });
const fileDigest = digest.extend({ path: z.string() });

const enforcement = z
  .object({
    memory: z.enum(['cgroup', 'cgroup+watchdog', 'watchdog', 'none']),
    cpus: z.enum(['cgroup', 'watchdog', 'none']),
    pids: z.enum(['cgroup', 'rlimit', 'watchdog', 'none']),
    disk: z.enum(['tmpfs', 'watchdog', 'none']),
  })
  .describe('What enforced each limit');

const usage = z
  .object({
    wallMs: count,
    cpuMs: count.nullable(),
    peakMemoryBytes: count.nullable(),
    diskReadBytes: count.nullable(),
    diskWriteBytes: count.nullable(),
    networkBytesIn: count.nullable(),
    networkBytesOut: count.nullable(),
    diskUsedBytes: count.nullable().describe("The room that the sandbox's files took at the end"),
  })
  .describe('What the attempt used. A figure is null if it could not be measured');

const thrownError = z.object({ name: z.string(), message: z.string(), stack: z.string().optional() });

const result = z.object({
  reason: z.enum([
    'exited',
    'returned',
    'timeout',
    'oom',
    'limit',
    'cancelled',
    'lost',
    'lease_expired',
    'error',
  ]),
  exitCode: count.nullable().describe('128+n after signal n; null if no exit was seen'),
  signal: z.string().nullable(),
  value: z.unknown().optional().describe('What a handler returned'),
  error: z.string().optional(),
  thrown: thrownError
    .extend({ causes: z.array(thrownError).describe('The chain of causes, nearest first') })
    .optional()
    .describe('What a handler threw'),
  isolation: z.enum(ISOLATIONS).nullable(),
  imageDigest: z.string().optional(),
  enforcement: enforcement.optional(),
  usage: usage.nullable(),
  truncated: z.boolean().describe('Whether output was cut off at the limit'),
  files: z.array(fileDigest).optional().describe('The files that matched "outputs"'),
  omittedFiles: z.array(z.object({ path: z.string(), why: z.string() })).optional(),
});

export const snapshot = z
  .object({
    image: z.string(),
    cmd: z.union([z.string(), z.array(z.string())]),
    env: z.array(z.string()).describe('The names of the variables, without their values'),
    files: z.array(fileDigest),
    stdin: digest,
    outputs: z.array(z.string()),
    resources: z.object({ memory: count, cpus: z.number(), pids: count, disk: count }).partial(),
    egress,
    isolation: z.enum(ISOLATIONS),
    timeoutMs: count,
    payload: digest,
    after: z.array(z.string()),
    capabilities: z.array(z.string()),
    leaseMs: count,
    webhook: z.string(),
    maxRetries: count,
    retryOnFailure: z.boolean(),
  })
  .partial();

export const metadata = z.record(z.string(), z.unknown());

export const taskSchema = z.object({
  id: z.string(),
  type: z.string(),
  state: z.enum(STATES),
  attempt: count.describe('How often the task has been claimed'),
  queue: z.string(),
  priority: count,
  metadata,
  spec: snapshot,
  payload: z.unknown().optional(),
  createdAt: time,
  dueAt: time.describe('When the current or next attempt may start'),
  startedAt: time.nullable(),
  endedAt: time.nullable(),
  leaseEndsAt: time.optional().describe('When the lease runs out, if the task is running and has a lease'),
  waitingFor: z.string().optional().describe('Why a queued task has not started; only when getting one task'),
  progress: z.unknown().describe('What the latest attempt last reported'),
  result: result.nullable().describe('Null until the task has ended'),
  lastResult: result.optional().describe('How the previous attempt ended, while the task is being retried'),
  triggeredBy: z
    .object({ id: z.string(), type: z.string() })
    .optional()
    .describe('The task whose end this webhook call reports'),
  withheld: z
    .literal(true)
    .optional()
    .describe("The key has no right to the task's type, so its payload, progress and output are left out"),
});

export const STREAMS = ['stdout', 'stderr'] as const;
/** One of a command's two output streams. */
export type OutputStream = (typeof STREAMS)[number];

/** Makes the result of an attempt that has no exit to report. */
export function bareResult(reason: EndReason, error?: string): Result {
  return { reason, exitCode: null, signal: null, error, isolation: null, usage: null, truncated: false };
}
