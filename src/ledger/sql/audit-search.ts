/** Lists the audit events that match a filter. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { AuditEvent } from '../../api/audit-event.ts';
import type { Page } from '../../api/page.ts';
import { KiB } from '../../primitives/units.ts';
import type { SqlReader } from '../database.ts';
import type { Paging } from '../ledger.ts';
import type { AuditFilter } from '../stores/audit.ts';
import { termFor } from './audit.ts';
import { readBatches, type SealedLine, toEvent } from './audit-log.ts';
import { MAX_PAGE_BYTES } from './paging.ts';

/** Nearly all events have one of these actions, so their entries in the index narrow a search very little. */
const COMMON_ACTIONS = ['submit', 'claim', 'execute'];
const BYTES_PER_READ = 256 * KiB;

export async function listEvents(reader: SqlReader, query: AuditFilter & Paging): Promise<Page<AuditEvent>> {
  const page: SealedLine[] = [];
  let size = 0;
  let nextCursor: string | null = null;
  for await (const line of candidatesFor(reader, query)) {
    if (!matches(line, query)) continue;
    if (page.length === query.limit || size > MAX_PAGE_BYTES) {
      nextCursor = `${page.at(-1)?.sequence}`;
      break;
    }
    page.push(line);
    size += line.body.length;
  }
  return { items: page.map(toEvent), nextCursor };
}

function matches(line: SealedLine, { since = -Infinity, until = Infinity, ...filter }: AuditFilter): boolean {
  const hasValue = (key: 'tenant' | 'task' | 'image' | 'action') =>
    filter[key] === undefined || filter[key] === line[key];
  return (
    hasValue('task') &&
    hasValue('tenant') &&
    hasValue('action') &&
    hasValue('image') &&
    since <= line.at &&
    line.at < until
  );
}

/** Guesses which filter selects the fewest events, and gives its term. */
function narrowestTerm({ task, image, action, tenant }: AuditFilter): string | undefined {
  if (task !== undefined) return termFor('task', task);
  if (image !== undefined) return termFor('image', image);
  const isRareAction = action !== undefined && !COMMON_ACTIONS.includes(action);
  if (tenant !== undefined && !isRareAction) return termFor('tenant', tenant);
  return action && termFor('action', action);
}

/** Yields the events from the cursor on, in order, of each batch that may hold a match. */
async function* candidatesFor(reader: SqlReader, query: AuditFilter & Paging): AsyncGenerator<SealedLine> {
  const { order = 'asc', limit } = query;
  const cursor = query.cursor === undefined ? undefined : Number(query.cursor);
  const term = narrowestTerm(query);
  let { after, through } = await boundsOfSpan(reader, query);
  if (cursor !== undefined && order === 'asc') after = Math.max(after ?? cursor, cursor);
  if (cursor !== undefined && order === 'desc')
    through = Math.min(through ?? Infinity, await endOfBatchWith(reader, cursor));
  const isPastCursor = ({ sequence }: SealedLine) =>
    cursor === undefined || (order === 'asc' ? sequence > cursor : sequence < cursor);

  for (; ; await nextTurn()) {
    const batches = await readBatches(reader, {
      term,
      after,
      through,
      order,
      limit: limit + 1,
      maxBytes: BYTES_PER_READ,
    });
    if (batches.length === 0) return;
    for (const { last, events } of batches) {
      yield* (order === 'asc' ? events : events.reverse()).filter(isPastCursor);
      if (order === 'asc') after = last;
      else through = last - 1;
    }
  }
}

async function endOfBatchWith(reader: SqlReader, sequence: number): Promise<number> {
  const text = 'SELECT min(last) AS last FROM audit_batches WHERE last >= ?';
  return (await reader.all<{ last: number | null }>(text, sequence))[0]?.last ?? sequence;
}

/**
 * Turns a span of time into a range of sequence numbers. The events of a block lie between its checkpoint's
 * `oldest` and `at`, the time at which it was sealed.
 */
async function boundsOfSpan(reader: SqlReader, { since, until }: AuditFilter) {
  const lastBefore = async (column: 'at' | 'oldest', time?: number) => {
    if (time === undefined) return undefined;
    const text = `SELECT last FROM audit_checkpoints WHERE ${column} < ? ORDER BY ${column} DESC, last DESC LIMIT 1`;
    return (await reader.all<{ last: number }>(text, time))[0]?.last ?? 0;
  };
  return { after: await lastBefore('at', since), through: await lastBefore('oldest', until) };
}
