import * as z from 'zod';
import { ISOLATIONS, type Isolation } from './spec.ts';
import { metadata, type SpecSnapshot, snapshot, time } from './task.ts';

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

const textOrNull = z.string().nullable();
const numberOrNull = z.number().nullable();

/** A new field must be null in older events, because null fields are left out of an event's hash. */
export const auditEventSchema = z.object({
  sequence: z.int().describe('Its place in the log, from 1, with no gaps'),
  event_id: z.string(),
  timestamp: time,
  tenant_id: z.string(),
  actor: z.string().describe('A key\'s id, "local", or the worker that acted'),
  key_id: textOrNull.describe('The key that acted, or that submitted the task that a worker acted on'),
  action: z.enum(ACTIONS),
  status: z.enum(['success', 'failure', 'refused']),
  error: textOrNull,
  duration_ms: z.int().nullable(),
  workload_id: textOrNull,
  workload_type: textOrNull,
  attempt: z.int().nullable(),
  image_name: textOrNull,
  image_digest: textOrNull,
  isolation: z.enum(ISOLATIONS).nullable(),
  spec_snapshot: snapshot.nullable(),
  metadata: metadata.nullable(),
  cpu_seconds: numberOrNull,
  cpu_usage_percent: numberOrNull.describe('The mean over the whole attempt, where 100 is one core'),
  memory_usage_mb: numberOrNull.describe('The peak. Here a megabyte is 2^20 bytes'),
  network_bytes_in: numberOrNull,
  network_bytes_out: numberOrNull,
  disk_io_read_mb: numberOrNull,
  disk_io_write_mb: numberOrNull,
  cost_estimate_usd: numberOrNull,
  details: z.record(z.string(), z.unknown()).describe('What is particular to the action'),
});

export const checkpointSchema = z.object({
  first: z.int(),
  last: z.int().describe('It covers the events from first to last'),
  timestamp: time,
  previous: z.string().describe('The hash of the checkpoint before it'),
  hash: z.string().describe("The hash of previous and of each event's own hash, in order"),
  marks: z.string().describe("The start of each event's own hash, which tells which one was changed"),
  signature: z.string().describe('The Ed25519 signature of all the other fields'),
});

/** What an audit event records, such as `submit` or `execute`. */
export type AuditAction = (typeof ACTIONS)[number];

/** One entry of the audit log. A field is null if it does not apply, is not known, or was not measured. */
export type AuditEvent = {
  /** The event's place in the log, counted from 1 with no gaps. */
  sequence: number;
  /** A unique id. A copy of the log, such as in Kafka, may get an event twice, and this id reveals the duplicate. */
  event_id: string;
  /** When the event happened, in ISO 8601. */
  timestamp: string;
  /** The tenant that the event belongs to. */
  tenant_id: string;
  /** Who acted: a key's id, a worker, or `local` for a caller who opened the ledger directly. */
  actor: string;
  /** The key that acted, or that submitted the task that a worker acted on. */
  key_id: string | null;
  /** What was done. */
  action: AuditAction;
  /** How the action turned out. */
  status: 'success' | 'failure' | 'refused';
  /** Why the action failed or was refused. */
  error: string | null;
  /** How long the action took. */
  duration_ms: number | null;
  /** The task's id. */
  workload_id: string | null;
  /** The task's type. */
  workload_type: string | null;
  /** The number of the task's attempt. */
  attempt: number | null;
  /** The image that the task named. */
  image_name: string | null;
  /** The digest of the image that was used. */
  image_digest: string | null;
  /** The isolation that the task ran under. */
  isolation: Isolation | null;
  /** The task's spec, without its secrets and file contents. */
  spec_snapshot: SpecSnapshot | null;
  /** The task's `metadata`. */
  metadata: Record<string, unknown> | null;
  /** The CPU time of the attempt. */
  cpu_seconds: number | null;
  /** The mean use of CPU over the whole attempt, where 100 is one core. */
  cpu_usage_percent: number | null;
  /** The attempt's peak memory use. A megabyte here is 2^20 bytes. */
  memory_usage_mb: number | null;
  /** What the attempt received from the network. */
  network_bytes_in: number | null;
  /** What the attempt sent to the network. */
  network_bytes_out: number | null;
  /** What the attempt read from real disks. */
  disk_io_read_mb: number | null;
  /** What the attempt wrote to real disks. */
  disk_io_write_mb: number | null;
  /** The estimated cost of the attempt, at the `prices` of the settings. */
  cost_estimate_usd: number | null;
  /** The facts that are particular to the action. */
  details: Record<string, unknown>;
};

/** The signed seal of a block of audit events, which is chained to the checkpoint before it. */
export type Checkpoint = {
  /** The sequence number of the block's first event. */
  first: number;
  /** The sequence number of the block's last event. */
  last: number;
  /** When the block was sealed, in ISO 8601. */
  timestamp: string;
  /** The `hash` of the previous checkpoint. */
  previous: string;
  /** The hash of `previous` and of each event's own hash, in order. */
  hash: string;
  /**
   * The first characters of each event's own hash, joined. If `hash` does not match, they show which event
   * changed.
   */
  marks: string;
  /** The Ed25519 signature of all the other fields. */
  signature: string;
};

export const AUDIT_FIELDS = Object.keys(auditEventSchema.shape) as (keyof AuditEvent)[];

/** The events that were sealed together. */
export interface AuditBlock {
  events: AuditEvent[];
  checkpoint: Checkpoint;
}

type FieldSetByLedger =
  | 'sequence'
  | 'event_id'
  | 'timestamp'
  | 'tenant_id'
  | 'actor'
  | `workload_${string}`
  | 'attempt'
  | 'image_name';

/** The part of an audit event that says what happened. The ledger adds when it happened, and to which task. */
export type AuditNote = Pick<AuditEvent, 'action' | 'status'> & Partial<Omit<AuditEvent, FieldSetByLedger>>;
