/** The transitions that a user asks for, of a task that is already there. */
import { hasEnded, isRetryable } from '../../api/states.ts';
import { bareResult } from '../../api/task.ts';
import type { Actor, TaskEntry } from '../ledger.ts';
import { hasEndedAlready, notRetryable, parentNotRetried } from '../refusals.ts';
import { addEvent } from './audit.ts';
import { failedAmong, heedParents, lockParents, type Parent } from './dependents.ts';
import { checkQueueLimit } from './queue-limit.ts';
import { getTask } from './reads.ts';
import type { TaskRow } from './rows.ts';
import type { Transaction } from './transaction.ts';
import { askToStop, end, renewLease, requeue } from './transitions.ts';

async function changing(
  tx: Transaction,
  tenant: string,
  id: string,
  change: (row: TaskRow) => unknown,
): Promise<TaskEntry | undefined> {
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

export function retry(tx: Transaction, by: Actor, id: string, maxQueued: number) {
  return changing(tx, by.tenant, id, async (row) => {
    if (!isRetryable(row.state)) throw notRetryable(id, row.state);
    const parents = (await lockParents(tx, [row])).get(row.uid) ?? [];
    const failed = failedAmong(parents);
    if (failed) throw parentNotRetried(failed);
    const lanes = await tx.lanes('tenant', by.tenant);
    revive(tx, by, row, parents);
    await checkQueueLimit(tx, by.tenant, maxQueued, lanes());
  });
}

/** Queues an ended task again, with all its retries. None of its parents may have failed. */
export function revive(tx: Transaction, by: Actor, row: TaskRow, parents: Parent[]): void {
  for (const table of ['task_files', 'task_retries']) tx.run(`DELETE FROM ${table} WHERE uid = ?`, row.uid);
  addEvent(tx, by.id, row, { action: 'retry', status: 'success' });
  requeue(tx, row, { retriesUsed: 0, delay: 0 });
  heedParents(tx, by.id, row, parents);
}

export function heartbeat(tx: Transaction, tenant: string, id: string, leaseMs?: number) {
  return changing(tx, tenant, id, (row) => {
    if (hasEnded(row.state) || row.stop) throw hasEndedAlready(id, row.stop ?? row.state);
    renewLease(tx, row, leaseMs);
  });
}
