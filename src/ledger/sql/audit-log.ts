/**
 * Reads the sealed audit log. The log is a chain of blocks of events. Each block has a checkpoint, the signed
 * record that seals it, whose `last` is the sequence number of the block's last event.
 */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { AUDIT_FIELDS, type AuditBlock, type AuditEvent } from '../../api/audit-event.ts';
import { MiB } from '../../primitives/units.ts';
import type { SqlReader } from '../database.ts';
import type { LeaderTerm } from '../ledger.ts';
import type { Cursor } from '../stores/audit.ts';
import { type EventLine, isNotable, NOTABLE, parseLine, termsOf } from './audit.ts';
import { checkTerm } from './maintenance.ts';
import { conditionsFor, takeUpToSize } from './paging.ts';
import { isoTime } from './rows.ts';
import { type BatchRow, linesOf, MAX_ENTRY_SPAN } from './sealing.ts';
import type { Transaction } from './transaction.ts';

const MAX_READ_BYTES = 2 * MiB;
const MAX_BATCHES_READ = 2000;
/** A cursor is a named position in the log. This one marks the last of the old events that are to be deleted. */
export const RETENTION_CURSOR = 'retention';

const NULLS = Object.fromEntries(AUDIT_FIELDS.map((field) => [field, null]));
/** No `Date` can hold a later time than this, and a damaged line may claim one. */
const MAX_TIME = 8.64e15;

export interface SealedLine extends EventLine {
  sequence: number;
}

export interface Batch extends BatchRow {
  events: SealedLine[];
}

/**
 * Turns a line into an event. The line's keys override the fields of its body, so that tampering with either one
 * changes the event and fails verification.
 */
export function toEvent({ sequence, at, tenant, task, action, image, body }: SealedLine): AuditEvent {
  const timestamp = isoTime(Math.abs(at) <= MAX_TIME ? at : 0);
  const keys = { sequence, timestamp, tenant_id: tenant, workload_id: task, action, image_name: image };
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

interface BatchQuery {
  /** With a term, only the batches that the index lists under it are read. */
  term?: string;
  /** These bound the last sequence number of a batch. */
  after?: number;
  through?: number;
  order?: 'asc' | 'desc';
  limit?: number;
  maxBytes?: number;
}

/** Reads the first of the batches that match, up to a limit on their number and on their size. */
export async function readBatches(reader: SqlReader, query: BatchQuery): Promise<Batch[]> {
  const { term, after, through, order = 'asc', limit = MAX_BATCHES_READ, maxBytes = MAX_READ_BYTES } = query;
  const { sql, values } = conditionsFor({
    term,
    'last > ?': after,
    'last <= ?': through,
    ...(term !== undefined && {
      'batch > ?': after,
      'batch <= ?': through === undefined ? undefined : through + MAX_ENTRY_SPAN,
    }),
  });
  const text =
    term === undefined
      ? `SELECT * FROM audit_batches WHERE true${sql} ORDER BY last ${order} LIMIT ?`
      : `SELECT audit_batches.* FROM audit_index CROSS JOIN audit_batches WHERE last BETWEEN since AND batch${sql}
         ORDER BY batch ${order}, last ${order} LIMIT ?`;
  const rows = takeUpToSize(await reader.all<BatchRow>(text, ...values, limit), maxBytes);
  if (rows.length === 0) return [];

  const lines = await linesOf(reader, rows);
  return rows.map((row) => {
    const toSealed = (line: string, index: number) =>
      Object.assign(parseLine(line), { sequence: row.first + index });
    return { ...row, events: lines.get(row.id)?.map(toSealed) ?? [] };
  });
}

async function lastSealed(reader: SqlReader): Promise<number> {
  const text = 'SELECT max(last) AS last FROM audit_checkpoints';
  return (await reader.all<{ last: number | null }>(text))[0]?.last ?? 0;
}

export async function blocks(reader: SqlReader, from?: number): Promise<AuditBlock[]> {
  const after = from ?? (await cursor(reader, RETENTION_CURSOR)).position;
  const text = 'SELECT last, size, body FROM audit_checkpoints WHERE last > ? ORDER BY last LIMIT 500';
  const checkpoints = takeUpToSize(
    await reader.all<{ last: number; size: number; body: string }>(text, after),
    MAX_READ_BYTES,
  );
  const through = checkpoints.at(-1)?.last;
  if (through === undefined) return [];
  const batches = await readBatches(reader, { after, through, limit: through - after, maxBytes: Infinity });
  return checkpoints.map(({ last, body }) => {
    const beyond = batches.findIndex((batch) => batch.last > last);
    return {
      events: batches
        .splice(0, beyond < 0 ? batches.length : beyond)
        .flatMap(({ events }) => events.map(toEvent)),
      checkpoint: { ...parse(body), last },
    };
  });
}

export async function unsealedEvents(reader: SqlReader): Promise<AuditEvent[]> {
  // This is one statement, because a block that is sealed meanwhile must not count.
  const outside = await reader.all<{ last: number }>(
    `SELECT last FROM audit_batches WHERE last < 1 UNION ALL
     SELECT last FROM audit_batches WHERE last > (SELECT coalesce(max(last), 0) FROM audit_checkpoints) LIMIT 1`,
  );
  if (!outside[0]) return [];
  const batches = await readBatches(reader, { after: outside[0].last - 1, limit: 1 });
  return batches.flatMap(({ events }) => events.map(toEvent));
}

/** Gives the next events that may raise an alert. */
export async function notable(reader: SqlReader, after: number) {
  const head = await lastSealed(reader);
  if (head <= after) return { events: [], position: after, hasMore: false };
  const batches = await readBatches(reader, { term: NOTABLE, after, through: head });
  const position = batches.at(-1)?.last ?? head;
  const events = batches
    .flatMap((batch) => batch.events)
    .filter((line) => line.sequence > after && isNotable(line));
  return { events: events.map(toEvent), position, hasMore: position < head };
}

export async function findUnindexed(reader: SqlReader): Promise<number | undefined> {
  const head = await lastSealed(reader);
  for (let after = (await cursor(reader, RETENTION_CURSOR)).position; after < head; await nextTurn()) {
    const batches = await readBatches(reader, { after });
    for (const { last, events } of batches) {
      const terms = termsOf(events);
      const text =
        'SELECT term FROM audit_index WHERE term = ANY(?) AND batch BETWEEN ? AND ? AND since <= ?';
      const listed = new Set(
        (await reader.all<{ term: string }>(text, terms, last, last + MAX_ENTRY_SPAN, last)).map(
          ({ term }) => term,
        ),
      );
      // Retention may have deleted the batch since it was read.
      if (listed.size === terms.length || last <= (await cursor(reader, RETENTION_CURSOR)).position) continue;
      return events.find((event) => termsOf([event]).some((term) => !listed.has(term)))?.sequence;
    }
    after = batches.at(-1)?.last ?? head;
  }
  return undefined;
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
