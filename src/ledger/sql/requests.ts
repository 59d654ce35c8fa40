/** These are the changes that a user can ask for on an existing task. */
import { hasEnded, isRetryable } from '../../api/states.ts';
import { bareResult } from '../../api/task.ts';
import type { Actor, TaskEntry } from '../ledger.ts';
import { alreadyEnded, notRetryable, parentNotRetried } from '../refusals.ts';
import { addEvent } from './audit.ts';
import { applyParentStates, failedAmong, lockParents, type Parent } from './dependents.ts';
import { deleteFiles } from './files.ts';
import { checkQueueLimit } from './queue-limit.ts';
import { getTask } from './reads.ts';
import { SELECT_TASKS, type TaskRow } from './rows.ts';
import type { Transaction } from './transaction.ts';
import { askToStop, endTask, renewLease, requeue } from './transitions.ts';

async function withLockedTask(
  tx: Transaction,
  tenant: string,
  id: string,
  change: (row: TaskRow) => unknown,
): Promise<TaskEntry | undefined> {
  const text = `${SELECT_TASKS} WHERE task_specs.tenant = ? AND id = ? FOR UPDATE OF tasks`;
  const [row] = await tx.lockTasks(text, tenant, id);
  if (!row) return undefined;
  await change(row);
  return getTask(tx, tenant, id);
}

export function cancel(tx: Transaction, by: Actor, id: string) {
  return withLockedTask(tx, by.tenant, id, (row) => {
    if (hasEnded(row.state) || row.stop) return;
    addEvent(tx, by.id, row, { action: 'cancel', status: 'success' });
    if (row.state === 'queued') endTask(tx, by.id, row, 'cancelled', bareResult('cancelled'));
    else askToStop(tx, row, 'cancelled');
  });
}

export function retry(tx: Transaction, by: Actor, id: string, maxQueued: number) {
  return withLockedTask(tx, by.tenant, id, async (row) => {
    if (!isRetryable(row.state)) throw notRetryable(id, row.state);
    const parents = (await lockParents(tx, [row])).get(row.uid) ?? [];
    const failed = failedAmong(parents);
    if (failed) throw parentNotRetried(failed);
    revive(tx, by, row, parents);
    await checkQueueLimit(tx, by.tenant, maxQueued);
  });
}

/**
 * Queues an ended task again, and resets its count of retries. The caller must have checked that none of its
 * parents, the tasks that it runs after, has failed.
 */
export function revive(tx: Transaction, by: Actor, row: TaskRow, parents: Parent[]): void {
  deleteFiles(tx, row.uid);
  tx.run('DELETE FROM task_retries WHERE uid = ?', row.uid);
  addEvent(tx, by.id, row, { action: 'retry', status: 'success' });
  requeue(tx, row, { retriesUsed: 0, delay: 0 });
  applyParentStates(tx, by.id, row, parents);
}

/** Renews the task's lease, the time within which its client must send the next heartbeat. */
export function heartbeat(tx: Transaction, tenant: string, id: string, leaseMs?: number) {
  return withLockedTask(tx, tenant, id, (row) => {
    if (hasEnded(row.state) || row.stop) throw alreadyEnded(id, row.stop ?? row.state);
    renewLease(tx, row, leaseMs);
  });
}
