/**
 * Reads the rows of the tasks that a claim has chosen. Each column that is read costs time, and this is the only read
 * of most tasks' rows. So it leaves out the columns that are empty for a queued task, or that its claim will set.
 */
import type { Lane } from '../ledger.ts';
import type { BacklogScan } from './backlog-scan.ts';
import { SELECT_TASKS, type SpecRow, type TaskRow } from './rows.ts';
import type { Transaction } from './transaction.ts';

/** A large spec is left for later, because the worker may have no room for the task. */
const IF_SMALL = 'CASE WHEN octet_length(body) + coalesce(octet_length(payload), 0) < 16384 THEN';

const COLUMNS = [
  'uid',
  'version',
  'lane',
  'attempt',
  'retries_used',
  'is_awaited',
  'due_at',
  'id',
  'priority',
  'memory',
  'cpus',
  'image',
  'submitter',
  'max_retries',
  'lease_ms',
  'created_at',
  'metadata',
  'snapshot',
] as const;

// Appending an empty string to `state` keeps the database from using the index of states.
const SELECT_QUEUED = `SELECT ${COLUMNS}, ${IF_SMALL} body END AS body, ${IF_SMALL} payload END AS payload
  FROM tasks JOIN task_specs USING (uid) WHERE uid = ANY(?) AND state || '' = 'queued'`;

type Texts = Pick<SpecRow, 'metadata' | 'snapshot' | 'payload'> & { body: string | null };
type QueuedRow = Pick<TaskRow & Texts, (typeof COLUMNS)[number] | 'body' | 'payload'>;

/** The caller has locked these tasks. Afterwards `tx.lockedTask` gives their rows. */
export async function readReadyTasks(
  tx: Transaction,
  type: string,
  scan: BacklogScan,
  uids: number[],
): Promise<void> {
  const unread = () => uids.filter((uid) => !tx.lockedTask(uid));
  const queued = unread();
  if (queued.length === 0) return;
  // The writes so far go after the read, so that Postgres does them while we work on its rows.
  const [rows] = await Promise.all([tx.stored.all<QueuedRow>(SELECT_QUEUED, queued), tx.send()]);
  for (const row of rows) tx.useTask(toTaskRow(row, type, scan.laneIfOpen(row.lane) as Lane));

  const adoptable = unread();
  if (adoptable.length > 0) await tx.lockTasks(`${SELECT_TASKS} WHERE uid = ANY(?)`, adoptable);
}

/**
 * The columns that were not read, `place` among them, get stand-in values. Each of those is either right for a queued
 * task, or is set by `startAttempt` before the row is written.
 */
function toTaskRow(row: QueuedRow, type: string, { tenant, queue }: Lane): TaskRow & Texts {
  return {
    uid: row.uid,
    tenant,
    id: row.id,
    type,
    queue,
    version: row.version,
    lane: row.lane,
    priority: row.priority,
    memory: row.memory,
    cpus: row.cpus,
    image: row.image,
    submitter: row.submitter,
    max_retries: row.max_retries,
    lease_ms: row.lease_ms,
    created_at: row.created_at,
    state: 'queued',
    line: 'ready',
    place: null,
    attempt: row.attempt,
    adoption: 0,
    retries_used: row.retries_used,
    stop: null,
    worker: '',
    reports: 0,
    handle: null,
    is_awaited: row.is_awaited,
    claimed_until: null,
    heartbeat_until: null,
    due_at: row.due_at,
    started_at: null,
    ended_at: null,
    progress: null,
    result: null,
    metadata: row.metadata,
    snapshot: row.snapshot,
    payload: row.payload,
    body: row.body,
  };
}
