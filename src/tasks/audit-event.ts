import * as z from 'zod';
import type { State } from './states.ts';
import { type Result, snapshot, time } from './task.ts';

export const ACTIONS = [
  'submit',
  'claim',
  'adopt',
  'pull',
  'provision',
  'connect',
  'execute',
  'teardown',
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
] as const;

export const auditEventSchema = z.object({
  event_id: z.string(),
  timestamp: time,
  tenant_id: z.string(),
  actor: z.string().describe('A key\'s id, "local", or the worker that acted'),
  action: z.enum(ACTIONS),
  status: z.enum(['success', 'failure', 'refused']),
  workload_id: z.string().nullable(),
  workload_type: z.string().nullable(),
  attempt: z.int().nullable(),
  error: z.string().nullable(),
  duration_ms: z.int().nullable(),
  spec_snapshot: snapshot.nullable(),
  details: z.record(z.string(), z.unknown()).describe('What is particular to the action'),
});

export type AuditEvent = z.output<typeof auditEventSchema>;

/** What happened. The ledger adds when, and to which task. */
export type AuditNote = Pick<AuditEvent, 'action' | 'status'> &
  Partial<Pick<AuditEvent, 'error' | 'duration_ms' | 'spec_snapshot' | 'details'>>;

export function executeNote({ error, value: _value, ...result }: Result, state: State): AuditNote {
  return {
    action: 'execute',
    status: state === 'completed' ? 'success' : 'failure',
    error,
    duration_ms: result.usage?.wallMs,
    details: { ...result, state },
  };
}
