/** Deals with what waits for a task to end: its webhook, and its children, the tasks that name it in `after`. */
import { randomUUID } from 'node:crypto';
import { isRetryable, type TaskState } from '../../api/states.ts';
import { bareResult } from '../../api/task.ts';
import type { SqlReader } from '../database.ts';
import type { NewTask } from '../ledger.ts';
import { parentFailed } from '../refusals.ts';
import { addEvent } from './audit.ts';
import { SELECT_TASKS, type SpecRow, type TaskRow, toEntry } from './rows.ts';
import type { Transaction } from './transaction.ts';
import { endTask, insertTask, lineFor } from './transitions.ts';

/** Both fields are null for a parent that was deleted without having completed. */
export interface Parent {
  id: string | null;
  state: TaskState | null;
}

/** Gives the parents that have not completed, for each child that has any. */
export async function pendingParents(reader: SqlReader, children: number[]): Promise<Map<number, Parent[]>> {
  const rows = await reader.all<Parent & { child: number }>(
    `SELECT child, id, state FROM task_parents LEFT JOIN tasks ON tasks.uid = parent
     LEFT JOIN task_specs ON task_specs.uid = parent
     WHERE child = ANY(?) AND coalesce(state, '') <> 'completed' ORDER BY child, parent`,
    children,
  );
  const parents = new Map<number, Parent[]>();
  for (const row of rows) parents.set(row.child, [...(parents.get(row.child) ?? []), row]);
  return parents;
}

/**
 * Works like `pendingParents`, but also locks the parents. Without the lock, a parent could end before this
 * transaction commits, and its child would stay blocked for ever.
 */
export async function lockParents(tx: Transaction, children: TaskRow[]): Promise<Map<number, Parent[]>> {
  const uids = children.map(({ uid }) => uid);
  await tx.all(
    'SELECT uid FROM tasks WHERE uid IN (SELECT parent FROM task_parents WHERE child = ANY(?)) ORDER BY uid FOR SHARE',
    uids,
  );
  return pendingParents(tx, uids);
}

/** Finds a parent that ended without completing, or that was deleted. */
export const failedAmong = (parents: Parent[]) =>
  parents.find(({ state }) => state === null || isRetryable(state));

/** Blocks, unblocks or cancels a queued task, according to the states of its parents. */
export function applyParentStates(tx: Transaction, actor: string, row: TaskRow, parents: Parent[]): void {
  const pending = parents.filter(({ state }) => state !== 'completed');
  const failed = failedAmong(pending);
  if (failed) {
    const error = parentFailed(failed);
    addEvent(tx, actor, row, { action: 'cancel', status: 'success', error, key_id: row.submitter });
    endTask(tx, actor, row, 'cancelled', bareResult('cancelled', error));
  } else {
    tx.changeTask(row, { line: pending.length > 0 ? 'blocked' : lineFor(row.due_at - tx.now) });
  }
}

/**
 * Queues the webhooks of the tasks that have ended in this transaction, and unblocks or cancels their children. A
 * cancelled child has ended too, so this repeats for each generation.
 */
export async function propagateEnds(tx: Transaction): Promise<void> {
  while (tx.awaitedEnds.length > 0) {
    const ended = tx.awaitedEnds.splice(0);
    await queueWebhooks(tx, ended);
    // If two parents end at once, the transaction that gets this lock second sees the end of the other parent.
    const children = await tx.lockTasks(
      `${SELECT_TASKS} WHERE uid IN (SELECT child FROM task_parents WHERE parent = ANY(?))
       AND line = 'blocked' ORDER BY uid FOR UPDATE OF tasks`,
      ended.map(({ row }) => row.uid),
    );
    const parents = await pendingParents(
      tx,
      children.map(({ uid }) => uid),
    );
    for (const child of children)
      applyParentStates(tx, ended[0]?.actor ?? '', child, parents.get(child.uid) ?? []);
  }
}

async function queueWebhooks(tx: Transaction, ended: Transaction['awaitedEnds']): Promise<void> {
  const specs = await tx.all<
    Pick<SpecRow, 'uid' | 'digest' | 'metadata' | 'snapshot' | 'payload'> & { on_end: string }
  >(
    'SELECT uid, digest, metadata, snapshot, payload, on_end FROM task_specs WHERE uid = ANY(?) AND on_end IS NOT NULL',
    ended.map(({ row }) => row.uid),
  );
  const uids = await tx.newUids(specs.length);
  for (const { row } of ended) {
    const spec = specs.find(({ uid }) => uid === row.uid);
    if (!spec) continue;
    const call: NewTask = JSON.parse(spec.on_end);
    const payload = { ...(call.payload as object), body: toEntry({ ...row, ...spec }).task };
    const task = { ...call, id: `webhook-${randomUUID()}`, payload };
    insertTask(tx, { id: row.submitter, tenant: row.tenant }, uids.shift() as number, task);
  }
}
