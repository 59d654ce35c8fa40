/** The transitions that a user asks for, of a task that is already there. */
import { CofferdamError } from '../../tasks/errors.ts';
import { hasEnded } from '../../tasks/states.ts';
import { bareResult } from '../../tasks/task.ts';
import type { Actor, Entry, Ledger } from '../ledger.ts';
import { hasEndedAlready, notRetryable, parentFailed } from '../refusals.ts';
import { addEvent } from './audit.ts';
import { heedParents, pendingParents } from './dependents.ts';
import { walking } from './paging.ts';
import { getTask } from './reads.ts';
import type { TaskRow } from './rows.ts';
import type { Transaction } from './transaction.ts';
import { askToStop, end, erase, renewLease, requeue } from './transitions.ts';

async function changing(
  tx: Transaction,
  tenant: string,
  id: string,
  change: (row: TaskRow) => unknown,
): Promise<Entry | undefined> {
  const [row] = await tx.lock('SELECT * FROM tasks WHERE tenant = ? AND id = ? FOR UPDATE', tenant, id);
  if (!row) return undefined;
  await change(row);
  return getTask(tx, tenant, id);
}

export function cancel(tx: Transaction, by: Actor, id: string) {
  return changing(tx, by.tenant, id, (row) => {
    if (hasEnded(row.state) || row.stop) return;
    addEvent(tx, by.id, row, { action: 'cancel', status: 'success' });
    if (row.state === 'queued') end(tx, by.id, row, 'cancelled', bareResult('cancelled'));
    else askToStop(tx, row, 'cancelled');
  });
}

export function retry(tx: Transaction, by: Actor, id: string) {
  return changing(tx, by.tenant, id, async (row) => {
    if (!hasEnded(row.state) || row.state === 'completed') throw notRetryable(id, row.state);
    // A parent that ended unseen, between this and the commit, would leave the task blocked for good.
    await tx.all(
      'SELECT uid FROM tasks WHERE uid IN (SELECT parent FROM task_parents WHERE child = ?) FOR SHARE',
      row.uid,
    );
    const parents = await pendingParents(tx, [row.uid]);
    const failed = parents.find(({ state }) => hasEnded(state));
    if (failed)
      throw new CofferdamError('conflict', `${parentFailed(failed.id, failed.state)} Retry that first.`);
    revive(tx, by, [row]);
    heedParents(tx, by.id, row, parents);
  });
}

function revive(tx: Transaction, by: Actor, rows: TaskRow[]): void {
  tx.run(
    'DELETE FROM task_files WHERE uid = ANY(?)',
    rows.map(({ uid }) => uid),
  );
  for (const row of rows) {
    addEvent(tx, by.id, row, { action: 'retry', status: 'success' });
    requeue(tx, row, 0, 0);
  }
}

export function heartbeat(tx: Transaction, tenant: string, id: string, leaseMs?: number) {
  return changing(tx, tenant, id, (row) => {
    if (hasEnded(row.state) || row.stop) throw hasEndedAlready(id, row.stop ?? row.state);
    renewLease(tx, row, leaseMs);
  });
}

export async function sweepDead(tx: Transaction, ...[by, action, query]: Parameters<Ledger['sweepDead']>) {
  const { type, queue, cursor, limit } = query;
  const filters = { state: 'dead', tenant: by.tenant, type, queue, 'uid > ?': Number(cursor ?? 0) };
  const { sql, values } = walking('state', filters, 'uid', 'asc');
  const rows = await tx.lock(`SELECT * FROM tasks WHERE true${sql} LIMIT ? FOR UPDATE`, ...values, limit);
  if (action === 'retry') {
    revive(tx, by, rows);
  } else {
    for (const row of rows) addEvent(tx, by.id, row, { action: 'purge', status: 'success' });
    erase(tx, rows);
  }
  return {
    items: rows.map(({ id }) => id),
    nextCursor: rows.length < limit ? null : `${rows.at(-1)?.uid}`,
  };
}
