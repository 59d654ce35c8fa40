/** Reading the sealed log. */
import { AUDIT_FIELDS, type AuditBlock, type AuditEvent } from '../../api/audit-event.ts';
import { MiB } from '../../primitives/units.ts';
import type { Reader } from '../database.ts';
import type { LeaderTerm, Paging } from '../ledger.ts';
import type { AuditFilter, Cursor } from '../stores/audit.ts';
import type { EventRow } from './audit.ts';
import { fence } from './maintenance.ts';
import { type Bounds, fitting, readPage } from './paging.ts';
import { isoTime } from './rows.ts';
import type { Transaction } from './transaction.ts';

const BATCH_SIZE = 2 * MiB;
const STRETCH = 5000;
/** The cursor of what retention has announced that it will delete. */
export const RETENTION = 'retention';
/** Nearly all events are of these, and the index of actions leaves them out. */
const ROUTINE = ['submit', 'claim', 'execute'];

const NULLS = Object.fromEntries(AUDIT_FIELDS.map((field) => [field, null]));
const HEAD = '(SELECT coalesce(max(last), 0) FROM audit_checkpoints)';

/** What a row is found by goes over what its body says, so that tampering with either shows in the event. */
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

/** Damage is for a verification to name, and must not stop it. */
function parse(body: string) {
  try {
    return JSON.parse(body);
  } catch {
    return {};
  }
}

export async function listEvents(reader: Reader, query: AuditFilter & Paging) {
  const { tenant, task, image, action, since, until, order = 'asc' } = query;
  const isRare = action !== undefined && !ROUTINE.includes(action);
  const leading = task ? 'task_id' : image ? 'image' : isRare ? 'action' : 'tenant';
  const filters = {
    // An expression keeps the database off the tenant's index, where another is sure to be narrower.
    [leading === 'tenant' ? 'tenant' : `tenant || ''`]: tenant,
    task_id: task,
    // As a list like the task, or SQLite would take its index for the narrower, and sort.
    ...(task ? { 'image = ANY(?)': image === undefined ? undefined : [image] } : { image }),
    action,
    'at >= ?': since,
    'at < ?': until,
  };
  const where = leading === 'action' ? `action NOT IN (${ROUTINE.map((name) => `'${name}'`)})` : undefined;
  const listing = {
    from: 'audit_events',
    key: 'sequence',
    order,
    leading,
    where,
    large: ['body'],
    toItem: toEvent,
  };
  return readPage(reader, { ...listing, within: await sequencesOf(reader, query) }, filters, query);
}

/** A block holds no event from after it was sealed, and none from before its oldest. */
async function sequencesOf(reader: Reader, { since, until }: AuditFilter): Promise<Bounds> {
  const lastOf = async (where: string, time: number) =>
    (await reader.all<{ last: number }>(`SELECT last FROM audit_checkpoints WHERE ${where} LIMIT 1`, time))[0]
      ?.last ?? 0;
  return {
    after: since === undefined ? undefined : await lastOf('at < ? ORDER BY at DESC', since),
    before: until === undefined ? undefined : (await lastOf('oldest < ? ORDER BY last DESC', until)) + 1,
  };
}

export async function blocks(reader: Reader, from?: number): Promise<AuditBlock[]> {
  const after = from ?? (await cursor(reader, RETENTION)).position;
  const text = 'SELECT last, size, body FROM audit_checkpoints WHERE last > ? ORDER BY last LIMIT 500';
  const checkpoints = fitting(
    await reader.all<{ last: number; size: number; body: string }>(text, after),
    BATCH_SIZE,
  );
  const rows = await reader.all<EventRow>(
    'SELECT * FROM audit_events WHERE sequence > ? AND sequence <= ? ORDER BY sequence',
    ...[after, checkpoints.at(-1)?.last ?? 0],
  );
  return checkpoints.map(({ last, body }) => {
    const beyond = rows.findIndex(({ sequence }) => sequence > last);
    return {
      events: rows.splice(0, beyond < 0 ? rows.length : beyond).map(toEvent),
      checkpoint: { ...parse(body), last },
    };
  });
}

export async function strays(reader: Reader): Promise<AuditEvent[]> {
  const text = `SELECT * FROM audit_events WHERE sequence < 1 UNION ALL SELECT * FROM audit_events WHERE sequence > ${HEAD} LIMIT 100`;
  return (await reader.all<EventRow>(text)).map(toEvent);
}

export async function notable(reader: Reader, after: number) {
  const [{ head } = { head: 0 }] = await reader.all<{ head: number }>(`SELECT ${HEAD} AS head`);
  const position = Math.max(after, Math.min(head, after + STRETCH));
  const rows = await reader.all<EventRow>(
    `SELECT * FROM audit_events WHERE sequence > ? AND sequence <= ? AND (action = 'connect'
     OR action = 'submit' AND image IS NOT NULL OR action = 'execute' AND body LIKE '%"cpu_usage_percent":%') ORDER BY sequence`,
    ...[after, position],
  );
  return { events: rows.map(toEvent), position, hasMore: position < head };
}

export async function cursor(reader: Reader, name: string): Promise<Cursor> {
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
  await fence(tx, term);
  tx.run(
    'INSERT INTO cursors VALUES (?, ?, ?) ON CONFLICT (name) DO UPDATE SET position = excluded.position, error = excluded.error',
    ...[name, position, error],
  );
}
