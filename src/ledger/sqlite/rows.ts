import type { Page } from '../../tasks/api.ts';
import type { TaskFacts } from '../../tasks/events.ts';
import type { State, Stop } from '../../tasks/states.ts';
import type { Entry, Lane } from '../ledger.ts';

export interface TaskRow {
  uid: number;
  tenant: string;
  id: string;
  type: string;
  queue: string;
  needs: string;
  priority: number;
  memory: number | null;
  cpus: number | null;
  state: State;
  attempt: number;
  max_retries: number;
  retries_used: number;
  stop: Stop | null;
  lease_ms: number | null;
  worker: string;
  created_at: number;
  due_at: number;
  started_at: number | null;
  ended_at: number | null;
  progress: string | null;
  result: string | null;
}

export interface FullTaskRow extends TaskRow {
  digest: string;
  metadata: string;
  snapshot: string;
  payload: string | null;
}

export const SELECT_TASKS =
  'SELECT tasks.*, digest, metadata, snapshot, payload FROM tasks JOIN task_specs USING (uid)';

export const isoTime = (ms: number) => new Date(ms).toISOString();
export const isoTimeOrNull = (ms: number | null) => (ms === null ? null : isoTime(ms));

export function toEntry(row: FullTaskRow): Entry {
  return {
    uid: String(row.uid),
    task: {
      id: row.id,
      type: row.type,
      state: row.state,
      attempt: row.attempt,
      queue: row.queue,
      priority: row.priority,
      metadata: JSON.parse(row.metadata),
      spec: JSON.parse(row.snapshot),
      ...(row.payload !== null && { payload: JSON.parse(row.payload) }),
      createdAt: isoTime(row.created_at),
      dueAt: isoTime(row.due_at),
      startedAt: isoTimeOrNull(row.started_at),
      endedAt: isoTimeOrNull(row.ended_at),
      progress: JSON.parse(row.progress ?? 'null'),
      result: JSON.parse(row.result ?? 'null'),
    },
  };
}

export function toFacts({ tenant, id, type, queue, attempt, state }: TaskRow): TaskFacts {
  return { tenant, id, type, queue, attempt, state };
}

export const toNeeds = ({ capabilities, dependency }: Omit<Lane, 'tenant'>) =>
  `${capabilities}/${dependency}`;

export function toLane({ tenant, queue, needs }: Pick<TaskRow, 'tenant' | 'queue' | 'needs'>): Lane {
  const slash = needs.indexOf('/');
  return {
    tenant,
    queue,
    capabilities: slash ? needs.slice(0, slash).split(',') : [],
    dependency: needs.slice(slash + 1),
  };
}

/** ` AND column = ?` for each filter that is set, so that SQLite can pick an index for just those. */
export function matching(filters: Record<string, string | undefined>): { sql: string; values: string[] } {
  const set = Object.entries(filters).filter((filter): filter is [string, string] => filter[1] !== undefined);
  return { sql: set.map(([column]) => ` AND ${column} = ?`).join(''), values: set.map(([, value]) => value) };
}

/** Rows may be large, so a page also ends early once it holds this many characters. */
const PAGE_SIZE = 8_000_000;

export function toPage<Row extends object, Item>(
  rows: Iterable<Row>,
  limit: number,
  position: (row: Row) => number,
  toItem: (row: Row) => Item,
): Page<Item> {
  const items: Item[] = [];
  let size = 0;
  let last = 0;
  for (const row of rows) {
    if (items.length === limit || size > PAGE_SIZE) return { items, nextCursor: String(last) };
    for (const value of Object.values(row)) size += typeof value === 'string' ? value.length : 8;
    items.push(toItem(row));
    last = position(row);
  }
  return { items, nextCursor: null };
}
