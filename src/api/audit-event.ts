import * as z from 'zod';
import { ISOLATIONS } from './spec.ts';
import { metadata, snapshot, time } from './task.ts';

export const ACTIONS = [
  'submit',
  'claim',
  'adopt',
  'pull',
  'provision',
  'connect',
  'execute',
  'teardown',
  'command_start',
  'command_end',
  'file_read',
  'file_write',
  'file_mkdir',
  'file_move',
  'file_remove',
  'cancel',
  'retry',
  'purge',
  'schedule_set',
  'schedule_delete',
  'queue_pause',
  'queue_resume',
  'pool_resize',
  'breaker_reset',
  'key_create',
  'key_revoke',
  'sign_in',
  'quota_set',
  'audit_prune',
  'webhook_secret_rotate',
  'webhook_secret_delete',
] as const;

const text = z.string().nullable();
const figure = z.number().nullable();

/** A field may be added, if it is null in older events. Null is "not known", or "not measured". */
export const auditEventSchema = z.object({
  sequence: z.int().describe('Its place in the log, from 1, with no gaps'),
  event_id: z.string(),
  timestamp: time,
  tenant_id: z.string(),
  actor: z.string().describe('A key\'s id, "local", or the worker that acted'),
  key_id: text.describe('The key that acted, or that submitted the task that a worker acted on'),
  action: z.enum(ACTIONS),
  status: z.enum(['success', 'failure', 'refused']),
  error: text,
  duration_ms: z.int().nullable(),
  workload_id: text,
  workload_type: text,
  attempt: z.int().nullable(),
  image_name: text,
  image_digest: text,
  isolation: z.enum(ISOLATIONS).nullable(),
  spec_snapshot: snapshot.nullable(),
  metadata: metadata.nullable(),
  cpu_seconds: figure,
  cpu_usage_percent: figure.describe('Of one core, over the whole attempt'),
  memory_usage_mb: figure.describe('The peak. Here a megabyte is 2^20 bytes'),
  network_bytes_in: figure,
  network_bytes_out: figure,
  disk_io_read_mb: figure,
  disk_io_write_mb: figure,
  cost_estimate_usd: figure,
  details: z.record(z.string(), z.unknown()).describe('What is particular to the action'),
});

export const checkpointSchema = z.object({
  first: z.int(),
  last: z.int().describe('It covers the events from first to last'),
  timestamp: time,
  previous: z.string().describe('The hash of the checkpoint before it'),
  hash: z.string().describe("Of previous, and each event's own hash in order"),
  marks: z.string().describe("The start of each event's own hash, which tells which one was changed"),
  signature: z.string().describe('Ed25519, of all the rest'),
});

export type AuditEvent = z.output<typeof auditEventSchema>;
export type Checkpoint = z.output<typeof checkpointSchema>;
export const AUDIT_FIELDS = Object.keys(auditEventSchema.shape) as (keyof AuditEvent)[];

/** The events that were sealed together. */
export interface AuditBlock {
  events: AuditEvent[];
  checkpoint: Checkpoint;
}

type Given =
  | 'sequence'
  | 'event_id'
  | 'timestamp'
  | 'tenant_id'
  | 'actor'
  | `workload_${string}`
  | 'attempt'
  | 'image_name';

/** What happened. The ledger adds when, and to which task. */
export type AuditNote = Pick<AuditEvent, 'action' | 'status'> & Partial<Omit<AuditEvent, Given>>;
