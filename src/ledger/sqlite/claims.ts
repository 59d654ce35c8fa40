/** Finds the tasks that are next in line. */
import { byAge, deal } from '../fair-share.ts';
import type { Claim, Demand, Lease } from '../ledger.ts';
import { type TaskRow, toLane } from './rows.ts';
import type { Reader, Transaction } from './store.ts';
import { start } from './transitions.ts';

const PROMOTE = 5000;

interface LaneRow extends Pick<TaskRow, 'type' | 'tenant' | 'queue' | 'needs'> {
  ready: number;
  turn: number;
  served: number;
}

function readyLanes({ sql }: Reader, type: string): LaneRow[] {
  return sql<LaneRow>('SELECT * FROM lanes WHERE type = ? AND ready > 0 AND queue NOT IN paused_queues').all(
    type,
  );
}

export function peek(reader: Reader, type: string) {
  const next = reader
    .sql<TaskRow>(`SELECT due_at FROM tasks WHERE line = 'delayed' AND type = ? ORDER BY due_at LIMIT 1`)
    .get(type);
  return {
    lanes: readyLanes(reader, type).map(toLane),
    dueInMs: next && Math.max(0, next.due_at - reader.now),
  };
}

export function claim(tx: Transaction, type: string, demand: Demand, lease: Lease): Claim[] {
  tx.sql(
    `UPDATE tasks SET line = 'ready' WHERE uid IN
     (SELECT uid FROM tasks WHERE line = 'delayed' AND type = ? AND due_at <= ? ORDER BY due_at LIMIT ${PROMOTE})`,
  ).run(type, tx.now);

  const lanes = readyLanes(tx, type);
  const claims: Claim[] = [];
  let turn = lanes.reduce((latest, lane) => Math.max(latest, lane.turn), tx.now);
  for (const [tenant, count] of deal(
    byTenant(lanes.filter((lane) => demand.accepts(toLane(lane)))),
    demand.limit,
  )) {
    const before = claims.length;
    const take = (row: TaskRow) => {
      const reserves = { memory: row.memory ?? undefined, cpus: row.cpus ?? undefined };
      if (demand.takes({ uid: String(row.uid), lane: toLane(row), reserves }))
        claims.push(toClaim(tx, start(tx, row, lease)));
    };
    const aged = byAge(tenant.served, count);
    for (const row of first(count - aged, tenant.lanes, (lane, n) => heads(tx, lane, n), urgency)) take(row);
    for (const row of first(aged, tenant.lanes, (lane, n) => headsOfEachPriority(tx, lane, n), age))
      take(row);
    if (claims.length === before) continue;
    const served = tenant.served + claims.length - before;
    tx.sql('UPDATE lanes SET turn = ?, served = ? WHERE type = ? AND tenant = ?').run(
      ++turn,
      served,
      type,
      tenant.name,
    );
  }
  return claims;
}

function byTenant(lanes: LaneRow[]) {
  const tenants = new Map<
    string,
    { name: string; lanes: LaneRow[]; ready: number; turn: number; served: number }
  >();
  for (const lane of lanes) {
    const tenant = tenants.get(lane.tenant) ?? { name: lane.tenant, lanes: [], ready: 0, turn: 0, served: 0 };
    tenant.lanes.push(lane);
    tenant.ready += lane.ready;
    tenant.turn = Math.max(tenant.turn, lane.turn);
    tenant.served = Math.max(tenant.served, lane.served);
    tenants.set(lane.tenant, tenant);
  }
  return [...tenants.values()];
}

type Order = (a: TaskRow, b: TaskRow) => number;
const age: Order = (a, b) => a.due_at - b.due_at || a.uid - b.uid;
const urgency: Order = (a, b) => b.priority - a.priority || age(a, b);

function first(
  count: number,
  lanes: LaneRow[],
  read: (lane: LaneRow, count: number) => TaskRow[],
  order: Order,
) {
  return count === 0
    ? []
    : lanes
        .flatMap((lane) => read(lane, count))
        .sort(order)
        .slice(0, count);
}

function heads(
  { sql }: Reader,
  { type, tenant, queue, needs }: LaneRow,
  count: number,
  below = Infinity,
): TaskRow[] {
  return sql<TaskRow>(
    `SELECT * FROM tasks INDEXED BY tasks_ready WHERE line = 'ready' AND type = ? AND tenant = ? AND queue = ?
     AND needs = ? AND priority < ? ORDER BY priority DESC, due_at, uid LIMIT ?`,
  ).all(type, tenant, queue, needs, below, count);
}

/** The oldest tasks are among these. Hopping from one priority to the next saves a second index. */
function headsOfEachPriority(reader: Reader, lane: LaneRow, count: number): TaskRow[] {
  const found: TaskRow[] = [];
  for (
    let rows = heads(reader, lane, count);
    rows.length > 0;
    rows = heads(reader, lane, count, rows.at(-1)?.priority)
  ) {
    found.push(...rows);
  }
  return found;
}

function toClaim({ sql, now }: Reader, { uid, attempt, tenant, id, type, due_at }: TaskRow): Claim {
  const spec = sql<{ body: string; payload: string | null }>(
    'SELECT body, payload FROM task_specs WHERE uid = ?',
  ).get(uid);
  const payload = spec?.payload ? JSON.parse(spec.payload) : undefined;
  return {
    uid: String(uid),
    attempt,
    tenant,
    id,
    type,
    body: spec?.body ?? '',
    payload,
    waitedMs: now - due_at,
  };
}
