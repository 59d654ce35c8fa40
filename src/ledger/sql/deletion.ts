/**
 * Deletes tasks. A task may have hundreds of megabytes of output, and other writes would have to wait while that was
 * deleted. So the task goes at once, and its output follows in small commits.
 */
import { MiB } from '../../primitives/units.ts';
import type { SqlReader } from '../database.ts';
import { takeUpToSize } from './paging.ts';
import type { TaskRow } from './rows.ts';
import type { Transaction } from './transaction.ts';

const MAX_SWEPT_BYTES = 4 * MiB;
const MAX_SWEPT_ROWS = 500;

/** A child keeps its link to a deleted parent that never completed, so that the child can never run. */
export function deleteTasks(tx: Transaction, rows: Pick<TaskRow, 'uid' | 'state'>[]): void {
  if (rows.length === 0) return;
  const uids = rows.map(({ uid }) => uid);
  const completed = rows.filter(({ state }) => state === 'completed').map(({ uid }) => uid);
  for (const table of ['tasks', 'task_specs', 'task_retries'])
    tx.run(`DELETE FROM ${table} WHERE uid = ANY(?)`, uids);
  tx.run('DELETE FROM task_parents WHERE child = ANY(?)', uids);
  tx.run('DELETE FROM task_parents WHERE parent = ANY(?)', completed);
  tx.run(
    `INSERT INTO deleted_tasks
     SELECT uid FROM task_output WHERE uid = ANY(?) UNION SELECT uid FROM task_files WHERE uid = ANY(?)`,
    uids,
    uids,
  );
}

export async function hasOutputToSweep(reader: SqlReader): Promise<boolean> {
  return (await reader.all('SELECT uid FROM deleted_tasks ORDER BY uid LIMIT 1')).length > 0;
}

/** Deletes a few megabytes of the output and files of deleted tasks. */
export async function sweepOutput(tx: Transaction): Promise<void> {
  const deleted = await tx.all<{ uid: number }>('SELECT uid FROM deleted_tasks ORDER BY uid LIMIT 100');
  const uids = deleted.map(({ uid }) => uid);
  if (await sweepTable(tx, 'task_output', ['uid', 'attempt', 'stream', 'end_at'], uids)) return;
  if (await sweepTable(tx, 'task_files', ['uid', 'path'], uids)) return;
  tx.run('DELETE FROM deleted_tasks WHERE uid = ANY(?)', uids);
}

/** Deletes the first rows that a table has for these tasks, and gives whether there were any. */
async function sweepTable(tx: Transaction, table: string, key: string[], uids: number[]): Promise<boolean> {
  const found = await tx.all<{ size: number } & Record<string, string | number>>(
    `SELECT ${key}, octet_length(bytes) AS size FROM ${table} WHERE uid = ANY(?) ORDER BY ${key} LIMIT ${MAX_SWEPT_ROWS}`,
    uids,
  );
  const last = takeUpToSize(found, MAX_SWEPT_BYTES).at(-1);
  if (!last) return false;
  tx.run(
    `DELETE FROM ${table} WHERE uid = ANY(?) AND (${key}) <= (${key.map(() => '?')})`,
    uids,
    ...key.map((column) => last[column]),
  );
  return true;
}
