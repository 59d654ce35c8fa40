import type { Checkpoint } from '../../api/audit-event.ts';
import { KiB } from '../../primitives/units.ts';
import type { BulkInsert, SqlReader } from '../database.ts';
import type { Seal } from '../stores/audit.ts';
import { type EventRow, toEventRow } from './audit.ts';
import { takeUpToSize } from './paging.ts';
import type { Transaction } from './transaction.ts';

/** Other writes may have to wait while a block is sealed, so blocks are kept small. */
const MAX_BLOCK_BYTES = 512 * KiB;

const EVENTS: BulkInsert<EventRow> = {
  table: 'audit_events',
  columns: ['sequence', 'at', 'tenant', 'task_id', 'action', 'image', 'body'],
};

export async function hasUnsealed(reader: SqlReader): Promise<boolean> {
  return (await reader.all('SELECT id FROM audit_inbox ORDER BY id LIMIT 1')).length > 0;
}

export async function lastCheckpoint(reader: SqlReader): Promise<Checkpoint | undefined> {
  const [row] = await reader.all<{ body: string }>(
    'SELECT body FROM audit_checkpoints ORDER BY last DESC LIMIT 1',
  );
  return row && JSON.parse(row.body);
}

/**
 * Moves the oldest events from the inbox, where committed events wait, into the audit log as one block. It stores
 * the block's checkpoint, the signed record that seals it, and gives true if more events are waiting.
 */
export async function sealBlock(tx: Transaction, seal: Seal): Promise<boolean> {
  await tx.takeLock('seal');
  const [previous, waiting] = await Promise.all([
    lastCheckpoint(tx),
    tx.all<{ id: number; size: number }>('SELECT id, size FROM audit_inbox ORDER BY id LIMIT 2000'),
  ]);
  const batch = takeUpToSize(waiting, MAX_BLOCK_BYTES);
  if (batch.length === 0) return false;

  const taken = await tx.all<{ id: number; lines: string }>(
    'DELETE FROM audit_inbox WHERE id = ANY(?) RETURNING id, lines',
    batch.map(({ id }) => id),
  );
  const lines = taken.sort((a, b) => a.id - b.id).flatMap(({ lines }) => lines.split('\n'));
  const rows = lines.map((line, index) => toEventRow(line, (previous?.last ?? 0) + 1 + index));
  for (const row of rows) tx.insert(EVENTS, row);

  const checkpoint = seal(
    rows.map(({ body }) => body),
    previous,
    tx.now,
  );
  const times = rows.map(({ at }) => at).sort((a, b) => a - b);
  const size = batch.reduce((sum, row) => sum + row.size, 0);
  tx.run(
    'INSERT INTO audit_checkpoints VALUES (?, ?, ?, ?, ?)',
    checkpoint.last,
    Math.max(tx.now, times.at(-1) ?? 0),
    times[0],
    size,
    JSON.stringify(checkpoint),
  );
  return batch.length < waiting.length;
}
