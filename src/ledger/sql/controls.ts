/**
 * Stores the pool sizes and circuit breaker resets that admins have set for all workers. Each worker reads them at
 * its start, and after each change.
 */
import type { SqlReader } from '../database.ts';
import type { Actor, WorkerControls } from '../ledger.ts';
import { addEvent } from './audit.ts';
import type { Transaction } from './transaction.ts';

export async function controls(reader: SqlReader): Promise<WorkerControls> {
  const rows = await reader.all<{ kind: 'size' | 'reset'; name: string; value: number }>(
    `SELECT 'size' AS kind, type AS name, slots AS value FROM pool_sizes
     UNION ALL SELECT 'reset', name, at FROM breaker_resets`,
  );
  const ofKind = (wanted: string) =>
    new Map(rows.filter(({ kind }) => kind === wanted).map(({ name, value }) => [name, value]));
  return { poolSizes: ofKind('size'), breakerResets: ofKind('reset') };
}

export async function resizePool(
  tx: Transaction,
  by: Actor,
  type: string,
  slots: number | null,
): Promise<void> {
  if (slots === null) tx.run('DELETE FROM pool_sizes WHERE type = ?', type);
  else
    tx.run(
      'INSERT INTO pool_sizes VALUES (?, ?) ON CONFLICT (type) DO UPDATE SET slots = excluded.slots',
      type,
      slots,
    );
  addEvent(
    tx,
    by.id,
    { tenant: by.tenant, type },
    { action: 'pool_resize', status: 'success', details: { slots } },
  );
  tx.changes.push({ kind: 'unblocked' });
}

export async function resetBreaker(tx: Transaction, by: Actor, breaker: string): Promise<void> {
  tx.run(
    'INSERT INTO breaker_resets VALUES (?, ?) ON CONFLICT (name) DO UPDATE SET at = excluded.at',
    breaker,
    tx.now,
  );
  addEvent(
    tx,
    by.id,
    { tenant: by.tenant },
    { action: 'breaker_reset', status: 'success', details: { breaker } },
  );
  tx.changes.push({ kind: 'unblocked' });
}
