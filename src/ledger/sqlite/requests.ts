/** The transitions that a user asks for. */
import { CofferdamError } from '../../tasks/errors.ts';
import { hasEnded } from '../../tasks/states.ts';
import { bareResult } from '../../tasks/task.ts';
import type { Actor, Entry, Ledger, NewTask, SubmitOptions, Submitted } from '../ledger.ts';
import {
  hasEndedAlready,
  idTaken,
  notRetryable,
  parentFailed,
  queueFull,
  tooManyLanes,
  unknownParent,
} from '../refusals.ts';
import { addEvent } from './audit.ts';
import { findTask, getTask, pendingParents } from './reads.ts';
import { matching, type TaskRow, toEntry } from './rows.ts';
import type { Transaction } from './store.ts';
import { end, erase, heedParents, insert, requeue, start } from './transitions.ts';

/** Each claim looks at every lane of its type. */
const MAX_LANES = 1000;

export function submit(tx: Transaction, by: Actor, tasks: NewTask[], options: SubmitOptions): Submitted[] {
  const submitted = tasks.map((task, index) => {
    const known = findTask(tx, by.tenant, task.id);
    if (known && known.digest !== task.digest) throw idTaken(task.id, index);
    if (known) return { ...toEntry(known), created: false };
    if (task.after.length > 0) return { ...insertChild(tx, by, task, index), created: true };
    const row = insert(tx, by, task);
    return { ...toEntry(options.claim ? start(tx, row, options.claim) : row), created: true };
  });
  if (!options.claim && submitted.some(({ created }) => created)) checkRoom(tx, by.tenant, options.maxQueued);
  return submitted;
}

/** Parents must exist first, which rules out a cycle. */
function insertChild(tx: Transaction, by: Actor, task: NewTask, index: number): Entry {
  const parents = task.after.map((id, place) => {
    const parent = findTask(tx, by.tenant, id);
    if (!parent) throw unknownParent(id, index, place);
    return parent.uid;
  });
  const row = insert(tx, by, task);
  for (const parent of parents)
    tx.sql('INSERT OR IGNORE INTO task_parents VALUES (?, ?)').run(row.uid, parent);
  const doom = heedParents(tx, by.id, row);
  if (doom) end(tx, by.id, row, 'cancelled', doom);
  return getTask(tx, by.tenant, task.id) as Entry;
}

function checkRoom({ sql }: Transaction, tenant: string, maxQueued: number): void {
  const types = sql<{ depth: number; lanes: number }>(
    'SELECT sum(depth) AS depth, count(*) AS lanes FROM lanes WHERE tenant = ? AND depth > 0 GROUP BY type',
  ).all(tenant);
  if (types.reduce((sum, { depth }) => sum + depth, 0) > maxQueued) throw queueFull(maxQueued);
  if (types.some(({ lanes }) => lanes > MAX_LANES)) throw tooManyLanes(MAX_LANES);
}

export function cancel(tx: Transaction, by: Actor, id: string): Entry | undefined {
  const row = findTask(tx, by.tenant, id);
  if (!row || hasEnded(row.state) || row.stop) return row && toEntry(row);

  addEvent(tx, by.id, row, { action: 'cancel', status: 'success' });
  if (row.state === 'queued') {
    end(tx, by.id, row, 'cancelled', bareResult('cancelled'));
  } else {
    tx.sql(`UPDATE tasks SET stop = 'cancelled' WHERE uid = ?`).run(row.uid);
    tx.announce({ kind: 'stopping', uid: String(row.uid) });
  }
  return getTask(tx, by.tenant, id);
}

export function retry(tx: Transaction, by: Actor, id: string): Entry | undefined {
  const row = findTask(tx, by.tenant, id);
  if (!row) return undefined;
  if (!hasEnded(row.state) || row.state === 'completed') throw notRetryable(id, row.state);
  const failed = pendingParents(tx, row.uid).find(({ state }) => hasEnded(state));
  if (failed)
    throw new CofferdamError('conflict', `${parentFailed(failed.id, failed.state)} Retry that first.`);
  revive(tx, by, row);
  heedParents(tx, by.id, { ...row, due_at: tx.now });
  return getTask(tx, by.tenant, id);
}

function revive(tx: Transaction, by: Actor, row: TaskRow): void {
  tx.sql('DELETE FROM task_files WHERE uid = ?').run(row.uid);
  addEvent(tx, by.id, row, { action: 'retry', status: 'success' });
  requeue(tx, row, 0, 0);
}

export function heartbeat(tx: Transaction, tenant: string, id: string): Entry | undefined {
  const row = findTask(tx, tenant, id);
  if (!row) return undefined;
  if (hasEnded(row.state) || row.stop) throw hasEndedAlready(id, row.stop ?? row.state);
  tx.sql('UPDATE tasks SET heartbeat_until = ? + lease_ms WHERE uid = ?').run(tx.now, row.uid);
  return toEntry(row);
}

export function sweepDead(tx: Transaction, ...[by, action, query]: Parameters<Ledger['sweepDead']>) {
  const filter = matching({ tenant: by.tenant, state: 'dead', type: query.type, queue: query.queue });
  const dead = tx.sql<TaskRow>(`SELECT * FROM tasks WHERE uid > ? ${filter.sql} ORDER BY uid LIMIT ?`);
  const rows = dead.all(Number(query.cursor ?? 0), filter.values, query.limit);
  for (const row of rows) {
    if (action === 'retry') {
      revive(tx, by, row);
    } else {
      addEvent(tx, by.id, row, { action: 'purge', status: 'success' });
      erase(tx, row.uid);
    }
  }
  return {
    items: rows.map(({ id }) => id),
    nextCursor: rows.length < query.limit ? null : `${rows.at(-1)?.uid}`,
  };
}
