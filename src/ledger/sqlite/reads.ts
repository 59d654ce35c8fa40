import type { Stream } from '../../tasks/task.ts';
import type { Attempt, Ledger, Situation } from '../ledger.ts';
import { type FullTaskRow, matching, SELECT_TASKS, type TaskRow, toEntry, toLane, toPage } from './rows.ts';
import type { Reader } from './store.ts';

const PIECE = 256 * 1024;

export function findTask({ sql }: Reader, tenant: string, id: string): FullTaskRow | undefined {
  return sql<FullTaskRow>(`${SELECT_TASKS} WHERE tenant = ? AND id = ?`).get(tenant, id);
}

export function getTask(reader: Reader, tenant: string, id: string) {
  const row = findTask(reader, tenant, id);
  return row && toEntry(row);
}

export function listTasks({ sql }: Reader, ...[tenant, query]: Parameters<Ledger['list']>) {
  const filter = matching({ tenant, state: query.state, type: query.type, queue: query.queue });
  const rows = sql<FullTaskRow>(`${SELECT_TASKS} WHERE uid < ? ${filter.sql} ORDER BY uid DESC`);
  const before = Number(query.cursor ?? Number.MAX_SAFE_INTEGER);
  const toTask = (row: FullTaskRow) => toEntry(row).task;
  return toPage(rows.iterate(before, filter.values), query.limit, (row) => row.uid, toTask);
}

export function situation(reader: Reader, uid: string): Situation | undefined {
  const row = reader.sql<TaskRow>('SELECT * FROM tasks WHERE uid = ?').get(uid);
  return (
    row && {
      lane: toLane(row),
      parents: pendingParents(reader, row.uid).map(({ id }) => id),
      isDue: row.due_at <= reader.now,
      isPaused: reader.sql('SELECT 1 FROM paused_queues WHERE name = ?').get(row.queue) !== undefined,
    }
  );
}

export function pendingParents({ sql }: Reader, child: number): Pick<TaskRow, 'id' | 'state'>[] {
  return sql<TaskRow>(
    `SELECT id, state FROM task_parents JOIN tasks ON uid = parent WHERE child = ? AND state <> 'completed'`,
  ).all(child);
}

export function readOutput(
  { sql }: Reader,
  { uid, attempt }: Attempt,
  stream: Stream,
  offset: number,
): Buffer {
  const rows = sql<{ end_at: number; bytes: Buffer }>(
    `SELECT end_at, bytes FROM task_output
     WHERE uid = ? AND attempt = ? AND stream = ? AND end_at > ? ORDER BY end_at`,
  );
  const pieces = [];
  for (const { end_at, bytes } of rows.iterate(uid, attempt, stream, offset)) {
    pieces.push(bytes.subarray(offset - end_at));
    if (end_at - offset >= PIECE) break;
  }
  return Buffer.concat(pieces);
}

export function readFile({ sql }: Reader, uid: string, path: string): Buffer | undefined {
  return sql<{ bytes: Buffer }>('SELECT bytes FROM task_files WHERE uid = ? AND path = ?').get(uid, path)
    ?.bytes;
}
