/**
 * Lists, retries and deletes dead tasks in bulk. A task is dead when it needs a retry and has none left. This file
 * also finds their children, the tasks that were to run after them and were cancelled.
 */
import type { DeadFilter } from '../../api/api.ts';
import { isRetryable } from '../../api/states.ts';
import type { SqlReader } from '../database.ts';
import type { Actor, Paging } from '../ledger.ts';
import { addEvent } from './audit.ts';
import { deleteTasks } from './deletion.ts';
import { failedAmong, lockParents } from './dependents.ts';
import { readPage } from './paging.ts';
import { checkQueueLimit } from './queue-limit.ts';
import { revive } from './requests.ts';
import { fullTasks, LARGE_COLUMNS, SELECT_TASKS, type TaskRow, toEntry } from './rows.ts';
import type { Transaction } from './transaction.ts';

const OLDEST_FIRST = {
  from: fullTasks('tasks'),
  key: 'uid',
  order: 'asc',
  large: LARGE_COLUMNS,
  toItem: toEntry,
} as const;

export function listDead(reader: SqlReader, tenant: string, query: DeadFilter & Paging) {
  const filters = { state: 'dead', tenant, type: query.type, queue: query.queue };
  return readPage(reader, { ...OLDEST_FIRST, leading: 'state' }, filters, query);
}

export async function listCancelledChildren(reader: SqlReader, parents: string[], paging: Paging) {
  const filters = { 'uid IN (SELECT child FROM task_parents WHERE parent = ANY(?))': parents.map(Number) };
  // Appending an empty string to `state` makes the database use the primary key, and not the index of states.
  const page = await readPage(
    reader,
    { ...OLDEST_FIRST, where: `state || '' = 'cancelled'` },
    filters,
    paging,
  );
  // Leave out the children that a user cancelled, whose results have no error.
  return { ...page, items: page.items.filter(({ task }) => task.result?.error) };
}

function lockTasks(tx: Transaction, { tenant }: Actor, uids: string[]) {
  const text = `${SELECT_TASKS} WHERE uid = ANY(?) ORDER BY uid FOR UPDATE OF tasks`;
  return tx.lockTasks(text, uids.map(Number)).then((rows) => rows.filter((row) => row.tenant === tenant));
}

export async function retryAll(tx: Transaction, by: Actor, uids: string[], maxQueued: number) {
  const rows = (await lockTasks(tx, by, uids)).filter(({ state }) => isRetryable(state));
  const parentsOf = await lockParents(tx, rows);
  // The rows are in the order of their uids, so a parent is queued again before its children are looked at.
  const retried = new Map<string | null, TaskRow>();
  for (const row of rows) {
    const parents = (parentsOf.get(row.uid) ?? []).map((parent) => retried.get(parent.id) ?? parent);
    if (failedAmong(parents)) continue;
    revive(tx, by, row, parents);
    retried.set(row.id, row);
  }
  const added = [...retried.values()];
  if (added.length > 0) await checkQueueLimit(tx, by.tenant, maxQueued);
  return added.map(({ uid }) => `${uid}`);
}

export async function purgeDead(tx: Transaction, by: Actor, uids: string[]): Promise<number> {
  const rows = (await lockTasks(tx, by, uids)).filter(({ state }) => state === 'dead');
  for (const row of rows) addEvent(tx, by.id, row, { action: 'purge', status: 'success' });
  deleteTasks(tx, rows);
  return rows.length;
}
