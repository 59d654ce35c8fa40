import type { SqlReader } from '../database.ts';
import type { AttemptId, Paging, WaitStatus } from '../ledger.ts';
import type { TaskFilter } from '../stores/tasks.ts';
import { pendingParents } from './dependents.ts';
import { toLane } from './lanes.ts';
import { readPage } from './paging.ts';
import { roomUnderQuotas } from './quotas.ts';
import { FULL_TASKS, type FullTaskRow, fullTasks, LARGE_COLUMNS, type StateRow, toEntry } from './rows.ts';

const OUTPUT_CHUNK_BYTES = 256 * 1024;

export async function getTask(reader: SqlReader, tenant: string, id: string) {
  const [row] = await reader.all<FullTaskRow>(
    `SELECT * FROM ${FULL_TASKS} WHERE tenant = ? AND id = ?`,
    tenant,
    id,
  );
  return row && toEntry(row);
}

export function listTasks(reader: SqlReader, tenant: string, query: TaskFilter & Paging) {
  // Lower the case of ASCII letters only, as `lower()` does in both databases, and escape the wildcards of LIKE.
  const pattern = query.search
    ? `%${query.search.replace(/[A-Z]+/g, (capitals) => capitals.toLowerCase()).replace(/[%_!]/g, '!$&')}%`
    : undefined;
  const toItem = (row: FullTaskRow) => toEntry(row).task;
  const leading = narrowestFilter(query);
  return readPage(
    reader,
    {
      from: fullTasks(leading === 'state' ? 'tasks' : 'task_specs'),
      key: 'uid',
      order: 'desc',
      leading,
      large: LARGE_COLUMNS,
      toItem,
    },
    {
      tenant,
      state: query.state,
      // Appending an empty string to a column keeps the database from preferring that column's index.
      [leading === 'type' ? 'type' : `type || ''`]: query.type,
      [leading === 'queue' ? 'queue' : `queue || ''`]: query.queue,
      "lower(id) LIKE ? ESCAPE '!'": pattern,
    },
    query,
  );
}

/** Guesses which filter's index selects the fewest tasks. Most tasks are completed, and in the default queue. */
function narrowestFilter({ state, type, queue }: TaskFilter): string {
  if (state && state !== 'completed') return 'state';
  if (queue && (queue !== 'default' || !type)) return 'queue';
  if (type) return 'type';
  return state ? 'state' : 'tenant';
}

export async function waitStatus(reader: SqlReader, uid: string): Promise<WaitStatus | undefined> {
  const [row] = await reader.all<StateRow & { now: number; pauses: number; running: number }>(
    `SELECT tasks.*, now_ms() AS now, (SELECT count(*) FROM paused_queues WHERE name = queue) AS pauses,
     (SELECT count(*) FROM tasks AS own WHERE own.state = 'running' AND own.tenant = tasks.tenant AND own.type = tasks.type) AS running
     FROM tasks JOIN task_specs USING (uid) WHERE uid = ?`,
    Number(uid),
  );
  if (!row) return undefined;
  const parents = ((await pendingParents(reader, [row.uid])).get(row.uid) ?? []).flatMap(
    ({ id }) => id ?? [],
  );
  const { room, limit } = (await roomUnderQuotas(reader, [row.tenant], row.now)).get(row.tenant) ?? {};
  const quota = room === 0 ? limit : undefined;
  return {
    lane: toLane(row.lane),
    parents,
    quota,
    running: row.running,
    isDue: row.due_at <= row.now,
    isPaused: row.pauses > 0,
  };
}

/**
 * Reads stored output from `offset` on. It stops at the end of a stored chunk, after about `OUTPUT_CHUNK_BYTES`.
 */
export async function readOutput(
  reader: SqlReader,
  { uid, attempt }: AttemptId,
  stream: string,
  offset: number,
) {
  const chunksAfter = 'FROM task_output WHERE uid = ? AND attempt = ? AND stream = ? AND end_at > ?';
  const rows = await reader.all<{ end_at: number; bytes: Buffer }>(
    `SELECT end_at, bytes ${chunksAfter} AND end_at <= coalesce((SELECT min(end_at) ${chunksAfter}), ?) ORDER BY end_at`,
    Number(uid),
    attempt,
    stream,
    offset,
    Number(uid),
    attempt,
    stream,
    offset + OUTPUT_CHUNK_BYTES,
    offset + OUTPUT_CHUNK_BYTES,
  );
  return Buffer.concat(rows.map(({ end_at, bytes }) => bytes.subarray(offset - end_at)));
}
