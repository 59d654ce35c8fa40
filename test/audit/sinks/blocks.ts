import { randomUUID } from 'node:crypto';
import { AUDIT_FIELDS } from '../../../src/api/audit-event.ts';

const UNKNOWN = Object.fromEntries(AUDIT_FIELDS.map((field) => [field, null]));

/** Makes one log's blocks, in order. They are chained but not signed, as a sink checks no signature. */
export function newLog(since = '2026-01-31T23:59:50.000Z') {
  let sequence = 0;
  let hash = '';
  const now = () => new Date(Date.parse(since) + sequence * 501).toISOString();
  const event = (fields) => ({
    ...UNKNOWN,
    sequence: ++sequence,
    event_id: randomUUID(),
    timestamp: now(),
    tenant_id: 'default',
    actor: 'local',
    action: 'submit',
    status: 'success',
    workload_id: `task-${sequence % 7}`,
    details: {},
    ...fields,
  });

  function block(...notes) {
    const first = sequence + 1;
    const previous = hash;
    const events = notes.map(event);
    hash = randomUUID();
    const marks = 'abcdefgh'.repeat(events.length);
    return {
      events,
      checkpoint: { first, last: sequence, timestamp: now(), previous, hash, marks, signature: '' },
    };
  }
  const blocks = (count, events = 3) => Array.from({ length: count }, () => block(...Array(events).fill({})));
  return { block, blocks };
}

export const eventsOf = (blocks) => blocks.flatMap((block) => block.events);
export const bySequence = (events) => events.toSorted((a, b) => a.sequence - b.sequence);
