import type { OutputStream } from '../../api/task.ts';
import type { SqlReader } from '../database.ts';
import type { AttemptId, Paging, WaitStatus } from '../ledger.ts';
import type { TaskFilter } from '../stores/tasks.ts';
import { pendingParents } from './dependents.ts';
import { readPage } from './paging.ts';
import { FULL_TASKS, type FullTaskRow, LARGE_COLUMNS, type TaskRow, toEntry, toLane } from './rows.ts';
import { quotaOf, quotas, roomUnderQuota } from './usage.ts';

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
  return readPage(
    reader,
    {
      from: FULL_TASKS,
      key: 'uid',
      order: 'desc',
      leading: query.state ? 'state' : 'tenant',
      large: LARGE_COLUMNS,
      toItem,
    },
    {
      tenant,
      state: query.state,
      type: query.type,
      queue: query.queue,
      "lower(id) LIKE ? ESCAPE '!'": pattern,
    },
    query,
  );
}

export async function waitStatus(reader: SqlReader, uid: string): Promise<WaitStatus | undefined> {
  const [row] = await reader.all<TaskRow & { now: number; pauses: number; running: number }>(
    `SELECT *, now_ms() AS now, (SELECT count(*) FROM paused_queues WHERE name = queue) AS pauses,
     (SELECT count(*) FROM tasks AS own WHERE own.state = 'running' AND own.tenant = tasks.tenant AND own.type = tasks.type) AS running
     FROM tasks WHERE uid = ?`,
    Number(uid),
  );
  if (!row) return undefined;
  const parents = ((await pendingParents(reader, [row.uid])).get(row.uid) ?? []).flatMap(
    ({ id }) => id ?? [],
  );
  const tenantQuota = quotaOf(await quotas(reader), row.tenant);
  const { room, limit } =
    (tenantQuota && (await roomUnderQuota(reader, tenantQuota, row.tenant, row.now))) ?? {};
  const quota = room === 0 ? limit : undefined;
  return {
    lane: toLane(row),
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
  stream: OutputStream,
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

export async function readFile(reader: SqlReader, uid: string, path: string): Promise<Buffer | undefined> {
  const text = 'SELECT bytes FROM task_files WHERE uid = ? AND path = ?';
  return (await reader.all<{ bytes: Buffer }>(text, Number(uid), path))[0]?.bytes;
}
