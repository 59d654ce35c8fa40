import type { TaskEventFields } from '../../api/events.ts';
import type { Stop, TaskState } from '../../api/states.ts';
import type { BulkInsert } from '../database.ts';
import type { TaskEntry } from '../ledger.ts';

/**
 * A row of the table `tasks`, which holds what can change about a task. The row is narrow and has few indexes,
 * because each transition rewrites it. Its times are milliseconds since 1970.
 */
export interface StateRow {
  uid: number;
  tenant: string;
  type: string;
  /** This rises with each change of the row. */
  version: number;
  /** The name of the task's lane (see `lanes.ts`). */
  lane: string;
  state: TaskState;
  /**
   * What the task waits for: its parents (`blocked`), its due time (`delayed`), or a worker (`ready`). It is set
   * while the task is queued, or is up for adoption: still running in its box, and waiting for another worker to
   * take it over.
   */
  line: 'blocked' | 'delayed' | 'ready' | null;
  /** Where the task stands in its lane while it is ready (see `lanes.ts`). */
  place: string | null;
  attempt: number;
  /** How many times this attempt has been put up for adoption. */
  adoption: number;
  retries_used: number;
  /** If the worker has been asked to stop the task, this says why. */
  stop: Stop | null;
  worker: string;
  /** The serial number of the last report that was stored from the worker. */
  reports: number;
  /** How to reach the attempt's box, for a worker that adopts it. */
  handle: string | null;
  /** This is 1 if a child or a webhook waits for the task's end. */
  is_awaited: number;
  claimed_until: number | null;
  /** The end of the lease: the task is stopped unless its client sends a heartbeat by then. */
  heartbeat_until: number | null;
  due_at: number;
  started_at: number | null;
  ended_at: number | null;
  progress: string | null;
  result: string | null;
}

/** A row of the table `task_specs`, which holds what never changes about a task, and is written once. */
export interface SpecRow extends Pick<StateRow, 'uid' | 'tenant' | 'type'> {
  id: string;
  queue: string;
  priority: number;
  memory: number | null;
  cpus: number | null;
  image: string | null;
  submitter: string;
  max_retries: number;
  lease_ms: number | null;
  created_at: number;
  digest: string;
  metadata: string;
  snapshot: string;
  on_end: string | null;
  payload: string | null;
  body: string;
}

/** What a transition works on: a task's state, and the small columns of its spec. */
export type TaskRow = StateRow &
  Omit<SpecRow, 'digest' | 'metadata' | 'snapshot' | 'on_end' | 'payload' | 'body'>;

export type FullTaskRow = TaskRow &
  Pick<SpecRow, 'digest' | 'metadata' | 'snapshot' | 'payload'> & { last_result?: string | null };

const columns = <Row>(names: string) => names.split(/\s+/) as BulkInsert<Row>['columns'];

const KEY_COLUMNS = 'uid tenant type';
const STATE_COLUMNS = `version lane state line place attempt adoption retries_used stop worker reports handle is_awaited
  claimed_until heartbeat_until due_at started_at ended_at progress result`;
const SMALL_SPEC_COLUMNS = 'id queue priority memory cpus image submitter max_retries lease_ms created_at';

/** Begins a statement that reads each `TaskRow`, with any further columns of its spec. */
export const selectTasks = (...more: (keyof SpecRow)[]) =>
  `SELECT tasks.*, ${[...columns(SMALL_SPEC_COLUMNS), ...more]} FROM tasks JOIN task_specs USING (uid)`;

export const SELECT_TASKS = selectTasks();

/**
 * Gives a table of each `FullTaskRow`. Both tables have the columns `uid`, `tenant` and `type`. They are taken from
 * the table `indexed`, so that a filter or an order on them can use its indexes.
 */
export function fullTasks(indexed: 'tasks' | 'task_specs'): string {
  const keys = columns(KEY_COLUMNS).map((name) => `${indexed}.${name} AS ${name}`);
  return `(SELECT ${keys}, ${columns(STATE_COLUMNS)}, ${columns(SMALL_SPEC_COLUMNS)}, digest, metadata, snapshot, payload,
    CASE WHEN attempt > 0 AND ended_at IS NULL THEN (SELECT last_result FROM task_retries WHERE task_retries.uid = tasks.uid) END AS last_result
    FROM ${indexed} CROSS JOIN ${indexed === 'tasks' ? 'task_specs' : 'tasks'} WHERE tasks.uid = task_specs.uid) AS full_tasks`;
}

export const FULL_TASKS = fullTasks('task_specs');

/** The columns of a `FullTaskRow` that count towards the size of a page. */
export const LARGE_COLUMNS = ['metadata', 'snapshot', 'payload', 'result', 'last_result'];

export const NEW_TASKS: BulkInsert<StateRow> = {
  table: 'tasks',
  columns: columns(`${KEY_COLUMNS} ${STATE_COLUMNS}`),
};

export const SPECS: BulkInsert<SpecRow> = {
  table: 'task_specs',
  columns: columns(`${KEY_COLUMNS} ${SMALL_SPEC_COLUMNS} digest metadata snapshot on_end payload body`),
};

export const PARENTS: BulkInsert<{ child: number; parent: number }> = {
  table: 'task_parents',
  columns: ['child', 'parent'],
};

export const RETRIES: BulkInsert<{ uid: number; last_result: string; shared_losses: number }> = {
  table: 'task_retries',
  columns: ['uid', 'last_result', 'shared_losses'],
  onConflict:
    '(uid) DO UPDATE SET last_result = excluded.last_result, shared_losses = excluded.shared_losses',
};

let lastFormatted = { ms: 0, text: new Date(0).toISOString() };

/**
 * Formats a time. It remembers the last one, because formatting is slow and the tasks of a batch share their
 * times.
 */
export function isoTime(ms: number): string {
  if (ms !== lastFormatted.ms) lastFormatted = { ms, text: new Date(ms).toISOString() };
  return lastFormatted.text;
}

export const isoTimeOrNull = (ms: number | null) => (ms === null ? null : isoTime(ms));

export function toEntry(row: FullTaskRow): TaskEntry {
  const isRunning = row.state === 'running';
  const payload = row.payload === null ? undefined : JSON.parse(row.payload);
  return {
    uid: String(row.uid),
    holder: isRunning && !row.line ? row.worker : undefined,
    task: {
      id: row.id,
      type: row.type,
      state: row.state,
      attempt: row.attempt,
      queue: row.queue,
      priority: row.priority,
      metadata: JSON.parse(row.metadata),
      spec: JSON.parse(row.snapshot),
      payload,
      createdAt: isoTime(row.created_at),
      dueAt: isoTime(row.due_at),
      startedAt: isoTimeOrNull(row.started_at),
      endedAt: isoTimeOrNull(row.ended_at),
      leaseEndsAt: isRunning && row.heartbeat_until ? isoTime(row.heartbeat_until) : undefined,
      progress: JSON.parse(row.progress ?? 'null'),
      result: JSON.parse(row.result ?? 'null'),
      ...(row.last_result && { lastResult: JSON.parse(row.last_result) }),
      ...(isEndWebhook(row) && { triggeredBy: { id: payload.body.id, type: payload.body.type } }),
    },
  };
}

/**
 * Whether the ledger made this task, to call the webhook of a task that ended. A user could choose an id of the
 * same form, but such a task has a digest.
 */
function isEndWebhook({ type, id, digest }: FullTaskRow): boolean {
  return type === 'webhook' && digest === '' && /^webhook-[\da-f-]{36}$/.test(id);
}

export function toEventFields({ tenant, id, type, queue, attempt, state }: TaskRow): TaskEventFields {
  return { tenant, id, type, queue, attempt, state };
}
