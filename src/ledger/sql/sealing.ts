import type { Checkpoint } from '../../api/audit-event.ts';
import { KiB } from '../../primitives/units.ts';
import type { BulkInsert, SqlReader } from '../database.ts';
import type { Seal } from '../stores/audit.ts';
import { parseLine, termsOf } from './audit.ts';
import { takeUpToSize } from './paging.ts';
import type { Transaction } from './transaction.ts';

/** Other writes may have to wait while a block is sealed, so blocks are kept small. */
const MAX_BLOCK_BYTES = 512 * KiB;

/** A row of `audit_batches`. `id` names its row of `audit_lines`. */
export interface BatchRow {
  first: number;
  last: number;
  id: number;
  size: number;
}

const BATCHES: BulkInsert<BatchRow> = { table: 'audit_batches', columns: ['last', 'first', 'id', 'size'] };

/**
 * An entry of the index says that its term occurs in some of the batches from `since` to `batch`. It names a batch by
 * its last sequence number. So the events of a short task, which are close together, need only one entry.
 */
interface IndexRow {
  term: string;
  batch: number;
  since: number;
}

/** An entry of the index spans at most this many sequence numbers. */
export const MAX_ENTRY_SPAN = 1000;

const INDEX: BulkInsert<IndexRow> = { table: 'audit_index', columns: ['term', 'batch', 'since'] };

export async function hasUnsealed(reader: SqlReader): Promise<boolean> {
  return (await reader.all('SELECT id FROM audit_inbox ORDER BY id LIMIT 1')).length > 0;
}

export async function lastCheckpoint(reader: SqlReader): Promise<Checkpoint | undefined> {
  const [row] = await reader.all<{ body: string }>(
    'SELECT body FROM audit_checkpoints ORDER BY last DESC LIMIT 1',
  );
  return row && JSON.parse(row.body);
}

/** Gives the lines of each batch, by its id. */
export async function linesOf(reader: SqlReader, batches: { id: number }[]): Promise<Map<number, string[]>> {
  const rows = await reader.all<{ id: number; lines: string }>(
    'SELECT id, lines FROM audit_lines WHERE id = ANY(?)',
    batches.map(({ id }) => id),
  );
  return new Map(rows.map(({ id, lines }) => [id, lines.split('\n')]));
}

/**
 * Seals the oldest batches of the inbox, where committed events wait, as one block of the audit log. It stores the
 * block's checkpoint, the signed record that seals it, and gives true if more events are waiting.
 */
export async function sealBlock(tx: Transaction, seal: Seal): Promise<boolean> {
  const [, previous, waiting] = await Promise.all([
    tx.takeLock('seal'),
    lastCheckpoint(tx),
    tx.all<{ id: number; size: number }>('SELECT id, size FROM audit_inbox ORDER BY id LIMIT 2000'),
  ]);
  const batches = takeUpToSize(waiting, MAX_BLOCK_BYTES);
  if (batches.length === 0) return false;
  tx.run(
    'DELETE FROM audit_inbox WHERE id = ANY(?)',
    batches.map(({ id }) => id),
  );
  const lines = await linesOf(tx, batches);

  const entries = new Map<string, IndexRow>();
  function addToIndex(term: string, batch: number): void {
    let entry = entries.get(term);
    if (!entry || batch - entry.since > MAX_ENTRY_SPAN) {
      entry = { term, batch, since: batch };
      entries.set(term, entry);
      tx.insert(INDEX, entry);
    }
    entry.batch = batch;
  }

  const bodies: string[] = [];
  let last = previous?.last ?? 0;
  let oldest = tx.now;
  let newest = tx.now;
  for (const { id, size } of batches) {
    const events = lines.get(id)?.map(parseLine);
    if (!events) continue;
    tx.insert(BATCHES, { first: last + 1, last: last + events.length, id, size });
    last += events.length;
    for (const term of termsOf(events)) addToIndex(term, last);
    for (const { at, body } of events) {
      bodies.push(body);
      oldest = Math.min(oldest, at);
      newest = Math.max(newest, at);
    }
  }
  if (bodies.length === 0) return true;

  // A checkpoint's `oldest` is the time of the oldest event in its block or in any later one. So the column never
  // falls from one block to the next, and its index can tell where a span of time ends.
  tx.run('UPDATE audit_checkpoints SET oldest = ? WHERE oldest > ?', oldest, oldest);
  const size = batches.reduce((sum, batch) => sum + batch.size, 0);
  const checkpoint = JSON.stringify(seal(bodies, previous, tx.now));
  tx.run('INSERT INTO audit_checkpoints VALUES (?, ?, ?, ?, ?)', last, newest, oldest, size, checkpoint);
  return batches.length < waiting.length;
}
