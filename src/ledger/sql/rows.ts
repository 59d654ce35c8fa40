import type { TaskEventFields } from '../../api/events.ts';
import type { Stop, TaskState } from '../../api/states.ts';
import type { BulkInsert } from '../database.ts';
import type { Lane, TaskEntry } from '../ledger.ts';

export interface LaneKey {
  type: string;
  tenant: string;
  queue: string;
  /**
   * The required capabilities, a slash, and the dependency, such as a runtime. It ends with `!` in a lane of
   * suspects, the tasks that may have killed their worker (see `losses.ts`). A replica of schema version 1 takes the
   * mark for part of the dependency, and so still runs those tasks.
   */
  needs: string;
}

/**
 * A lane and its counts: `depth` for all its waiting tasks, and `ready` for those that can be claimed now. The
 * counts are updated as tasks come and go, because counting a long queue at each submit or claim would be slow.
 */
export interface LaneRow extends LaneKey {
  depth: number;
  ready: number;
  /**
   * `turn` is when the tenant was last served from this lane. `served` is how many tasks of the type it had been
   * given by then.
   */
  turn: number;
  served: number;
}

/** A row of the table `tasks`. Its times are milliseconds since 1970. */
export interface TaskRow extends LaneKey {
  uid: number;
  id: string;
  priority: number;
  memory: number | null;
  cpus: number | null;
  image: string | null;
  submitter: string;
  max_retries: number;
  lease_ms: number | null;
  created_at: number;

  state: TaskState;
  /**
   * What the task waits for: its parents (`blocked`), its due time (`delayed`), or a worker (`ready`). It is set
   * while the task is queued, or is up for adoption: still running in its box, and waiting for another worker to
   * take it over.
   */
  line: 'blocked' | 'delayed' | 'ready' | null;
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

/**
 * The parts of a task that never change. They have a table of their own, so that a transition does not rewrite
 * them.
 */
export interface SpecRow {
  uid: number;
  digest: string;
  metadata: string;
  snapshot: string;
  on_end: string | null;
  payload: string | null;
  body: string;
}

export type FullTaskRow = TaskRow &
  Pick<SpecRow, 'digest' | 'metadata' | 'snapshot' | 'payload'> & { last_result?: string | null };

export const FULL_TASKS = `(SELECT tasks.*, digest, metadata, snapshot, payload,
  CASE WHEN attempt > 0 AND ended_at IS NULL THEN (SELECT last_result FROM task_retries WHERE task_retries.uid = tasks.uid) END AS last_result
  FROM tasks JOIN task_specs USING (uid)) AS full_tasks`;

/** The columns of `FULL_TASKS` that count towards the size of a page. */
export const LARGE_COLUMNS = ['metadata', 'snapshot', 'payload', 'result', 'last_result'];

const columns = <Row>(names: string) => names.split(/\s+/) as BulkInsert<Row>['columns'];

export const NEW_TASKS: BulkInsert<TaskRow> = {
  table: 'tasks',
  columns: columns(`uid tenant id type queue needs priority memory cpus image submitter max_retries lease_ms
    created_at state line attempt adoption retries_used stop worker reports handle is_awaited claimed_until
    heartbeat_until due_at started_at ended_at progress result`),
};

export const SPECS: BulkInsert<SpecRow> = {
  table: 'task_specs',
  columns: columns('uid digest metadata snapshot on_end payload body'),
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

export const LANES: BulkInsert<LaneRow> = {
  table: 'lanes',
  columns: columns('type tenant queue needs depth ready turn served'),
  onConflict: `(type, tenant, queue, needs) DO UPDATE SET
    depth = lanes.depth + excluded.depth, ready = lanes.ready + excluded.ready,
    turn = CASE WHEN excluded.turn > 0 THEN excluded.turn ELSE lanes.turn END,
    served = CASE WHEN excluded.turn > 0 THEN excluded.served ELSE lanes.served END`,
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

export const toNeeds = ({ capabilities, dependency }: Omit<Lane, 'tenant'>) =>
  `${capabilities}/${dependency}`;

export const isSuspect = ({ needs }: Pick<LaneKey, 'needs'>) => needs.endsWith('!');

/** Gives `needs` with the `!` that marks a lane of suspects, or without it. */
export const needsWithSuspectMark = ({ needs }: Pick<LaneKey, 'needs'>, suspect: boolean) =>
  needs.replace(/!?$/, suspect ? '!' : '');

export function toLane(key: Omit<LaneKey, 'type'>): Lane {
  const needs = isSuspect(key) ? needsWithSuspectMark(key, false) : key.needs;
  const slash = needs.indexOf('/');
  return {
    tenant: key.tenant,
    queue: key.queue,
    capabilities: slash ? needs.slice(0, slash).split(',') : [],
    dependency: needs.slice(slash + 1),
    ...(isSuspect(key) && { isSuspect: true }),
  };
}
