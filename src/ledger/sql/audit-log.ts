/**
 * Reads the sealed audit log. The log is a chain of blocks of events. Each block has a checkpoint, the signed
 * record that seals it, whose `last` is the sequence number of the block's last event.
 */
import { AUDIT_FIELDS, type AuditBlock, type AuditEvent } from '../../api/audit-event.ts';
import { MiB } from '../../primitives/units.ts';
import type { SqlReader } from '../database.ts';
import type { LeaderTerm, Paging } from '../ledger.ts';
import type { AuditFilter, Cursor } from '../stores/audit.ts';
import type { EventRow } from './audit.ts';
import { checkTerm } from './maintenance.ts';
import { type Bounds, readPage, takeUpToSize } from './paging.ts';
import { isoTime } from './rows.ts';
import type { Transaction } from './transaction.ts';

const MAX_READ_BYTES = 2 * MiB;
const MAX_EVENTS_SCANNED = 5000;
/** A cursor is a named position in the log. This one marks the last of the old events that are to be deleted. */
export const RETENTION_CURSOR = 'retention';
/** Nearly all events have one of these actions, so the index of actions leaves them out. */
const COMMON_ACTIONS = ['submit', 'claim', 'execute'];

const NULLS = Object.fromEntries(AUDIT_FIELDS.map((field) => [field, null]));
const LAST_SEALED = '(SELECT coalesce(max(last), 0) FROM audit_checkpoints)';

/**
 * Turns a row into an event. The indexed columns override the fields of the body, so that tampering with either
 * one changes the event and fails verification.
 */
function toEvent({ sequence, at, tenant, task_id, action, image, body }: EventRow): AuditEvent {
  const keys = {
    sequence,
    timestamp: isoTime(at),
    tenant_id: tenant,
    workload_id: task_id,
    action,
    image_name: image,
  };
  return { ...NULLS, ...parse(body), ...keys };
}

/** A damaged row reads as empty, so that verification can go on and name it. */
function parse(body: string) {
  try {
    return JSON.parse(body);
  } catch {
    return {};
  }
}

export async function listEvents(reader: SqlReader, query: AuditFilter & Paging) {
  const { tenant, task, image, action, since, until, order = 'asc' } = query;
  const isIndexedAction = action !== undefined && !COMMON_ACTIONS.includes(action);
  const leading = task ? 'task_id' : image ? 'image' : isIndexedAction ? 'action' : 'tenant';
  const filters = {
    // If another filter has a narrower index, appending an empty string keeps the database from using the index on
    // `tenant`.
    [leading === 'tenant' ? 'tenant' : `tenant || ''`]: tenant,
    task_id: task,
    // When filtering by task too, pass the image as a list of one. Otherwise SQLite would prefer the index on
    // `image`, and then sort.
    ...(task ? { 'image = ANY(?)': image === undefined ? undefined : [image] } : { image }),
    action,
    'at >= ?': since,
    'at < ?': until,
  };
  const where =
    leading === 'action' ? `action NOT IN (${COMMON_ACTIONS.map((name) => `'${name}'`)})` : undefined;
  const listing = {
    from: 'audit_events',
    key: 'sequence',
    order,
    leading,
    where,
    large: ['body'],
    toItem: toEvent,
  };
  return readPage(reader, { ...listing, within: await sequenceBounds(reader, query) }, filters, query);
}

/**
 * Turns a span of time into a range of sequence numbers. The events of a block lie between its checkpoint's
 * `oldest` and `at`, the time at which it was sealed.
 */
async function sequenceBounds(reader: SqlReader, { since, until }: AuditFilter): Promise<Bounds> {
  const lastOf = async (where: string, time: number) =>
    (await reader.all<{ last: number }>(`SELECT last FROM audit_checkpoints WHERE ${where} LIMIT 1`, time))[0]
      ?.last ?? 0;
  return {
    after: since === undefined ? undefined : await lastOf('at < ? ORDER BY at DESC', since),
    before: until === undefined ? undefined : (await lastOf('oldest < ? ORDER BY last DESC', until)) + 1,
  };
}

export async function blocks(reader: SqlReader, from?: number): Promise<AuditBlock[]> {
  const after = from ?? (await cursor(reader, RETENTION_CURSOR)).position;
  const text = 'SELECT last, size, body FROM audit_checkpoints WHERE last > ? ORDER BY last LIMIT 500';
  const checkpoints = takeUpToSize(
    await reader.all<{ last: number; size: number; body: string }>(text, after),
    MAX_READ_BYTES,
  );
  const rows = await reader.all<EventRow>(
    'SELECT * FROM audit_events WHERE sequence > ? AND sequence <= ? ORDER BY sequence',
    after,
    checkpoints.at(-1)?.last ?? 0,
  );
  return checkpoints.map(({ last, body }) => {
    const beyond = rows.findIndex(({ sequence }) => sequence > last);
    return {
      events: rows.splice(0, beyond < 0 ? rows.length : beyond).map(toEvent),
      checkpoint: { ...parse(body), last },
    };
  });
}

export async function unsealedEvents(reader: SqlReader): Promise<AuditEvent[]> {
  const text = `SELECT * FROM audit_events WHERE sequence < 1 UNION ALL SELECT * FROM audit_events WHERE sequence > ${LAST_SEALED} LIMIT 100`;
  return (await reader.all<EventRow>(text)).map(toEvent);
}

/** Scans the next part of the log for events that may raise an alert. */
export async function notable(reader: SqlReader, after: number) {
  const [{ head } = { head: 0 }] = await reader.all<{ head: number }>(`SELECT ${LAST_SEALED} AS head`);
  const position = Math.max(after, Math.min(head, after + MAX_EVENTS_SCANNED));
  const rows = await reader.all<EventRow>(
    `SELECT * FROM audit_events WHERE sequence > ? AND sequence <= ? AND (action = 'connect'
     OR action = 'submit' AND image IS NOT NULL OR action = 'execute' AND body LIKE '%"cpu_usage_percent":%') ORDER BY sequence`,
    after,
    position,
  );
  return { events: rows.map(toEvent), position, hasMore: position < head };
}

export async function cursor(reader: SqlReader, name: string): Promise<Cursor> {
  const [{ position, error } = { position: 0, error: null }] = await reader.all<Cursor>(
    'SELECT position, error FROM cursors WHERE name = ?',
    name,
  );
  const [next] = await reader.all<{ age: number }>(
    'SELECT now_ms() - at AS age FROM audit_checkpoints WHERE last > ? ORDER BY last LIMIT 1',
    position,
  );
  return { position, error, behindMs: next?.age ?? 0 };
}

export async function moveCursor(
  tx: Transaction,
  term: LeaderTerm,
  name: string,
  position: number,
  error?: string,
) {
  await checkTerm(tx, term);
  tx.run(
    'INSERT INTO cursors VALUES (?, ?, ?) ON CONFLICT (name) DO UPDATE SET position = excluded.position, error = excluded.error',
    name,
    position,
    error,
  );
}
