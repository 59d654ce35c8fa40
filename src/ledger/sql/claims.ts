/** Finds the tasks that are next in line. A task that another worker has locked is passed over. */
import type { Quota } from '../../api/audit-reports.ts';
import type { Stream } from '../../api/task.ts';
import { byAge, deal } from '../fair-share.ts';
import type { Claim, ClaimRequest, ClaimTerms } from '../ledger.ts';
import { openBucket } from './rates.ts';
import { type LaneRow, type SpecRow, type TaskRow, toLane } from './rows.ts';
import type { Transaction } from './transaction.ts';
import { adopt, start } from './transitions.ts';
import { quotaOf, quotas, roomUnder } from './usage.ts';

const PROMOTE = 1000;
const ABOVE_ALL = 2 ** 31 - 1;

/** Gives what to call once it has committed. The specs are still on their way, so the commit need not wait for them. */
export async function claim(
  tx: Transaction,
  type: string,
  demand: ClaimRequest,
  lease: ClaimTerms,
): Promise<() => Promise<Claim[]>> {
  const [bucket, paused, limits, viewLanes] = await Promise.all([
    demand.rate && openBucket(tx, `type:${type}`, demand.rate),
    tx.all<{ name: string }>('SELECT name FROM paused_queues'),
    quotas(tx),
    tx.lanes('type', type),
    promote(tx, type),
  ]);
  const lanes = viewLanes();
  const isOpen = (lane: LaneRow) =>
    lane.ready > 0 && !paused.some(({ name }) => name === lane.queue) && demand.accepts(toLane(lane));

  const tenants = byTenant(lanes, isOpen);
  if (await applyQuotas(tx, tenants, limits)) demand.onQuota?.();

  const taken: TaskRow[] = [];
  let turn = lanes.reduce((latest, lane) => Math.max(latest, lane.turn), tx.now);
  const limit = Math.min(demand.limit, bucket?.tokens ?? Infinity);
  const undealt = new Set(tenants.filter(({ ready }) => ready > 0));
  // The places that a tenant could not use go to those that got none, or its task would hold up theirs.
  while (undealt.size > 0 && taken.length < limit) {
    for (const [tenant, count] of deal([...undealt], limit - taken.length)) {
      undealt.delete(tenant);
      for (const row of await nextOf(tx, tenant, count)) {
        const reserves = { memory: row.memory ?? undefined, cpus: row.cpus ?? undefined };
        if (!demand.takes({ uid: `${row.uid}`, lane: toLane(row), reserves })) continue;
        tx.noteTurn(row, { turn: ++turn, served: ++tenant.served });
        taken.push(row);
      }
    }
  }
  const retryInMs = bucket?.spend(taken.length);
  if (retryInMs) demand.rate?.onSpent(retryInMs);

  const reading = specsOf(tx, taken);
  // If it fails, so does the transaction.
  reading.catch(() => {});
  const resumes = await resumesOf(tx, taken);
  for (const row of taken) (resumes.has(row.uid) ? adopt : start)(tx, row, lease);
  return async () => {
    const specs = await reading;
    return taken.map(({ uid, attempt, adoption, tenant, id, due_at }) => {
      const resume = resumes.get(uid);
      const { body, payload: json } = specs.get(uid) as SpecRow;
      const waitedMs = resume ? 0 : tx.now - due_at;
      const payload = json === null ? undefined : JSON.parse(json);
      return { uid: `${uid}`, attempt, adoption, tenant, id, type, waitedMs, resume, body, payload };
    });
  };
}

async function promote(tx: Transaction, type: string): Promise<void> {
  const due = await tx.lock(
    `SELECT * FROM tasks WHERE line = 'delayed' AND type = ? AND due_at <= ?
     ORDER BY due_at LIMIT ${PROMOTE} FOR UPDATE SKIP LOCKED`,
    type,
    tx.now,
  );
  for (const row of due) tx.change(row, { line: 'ready' });
}

type Tenant = Pick<LaneRow, 'ready' | 'turn' | 'served'> & {
  name: string;
  lanes: LaneRow[];
  onlyAdopts?: boolean;
};

/** A tenant's last turn counts even if that lane is empty now, or it could jump the line with a new one. */
function byTenant(lanes: LaneRow[], isOpen: (lane: LaneRow) => boolean): Tenant[] {
  const tenants = new Map<string, Tenant>();
  for (const lane of lanes) {
    const tenant = tenants.get(lane.tenant) ?? { name: lane.tenant, lanes: [], ready: 0, turn: 0, served: 0 };
    tenants.set(lane.tenant, tenant);
    tenant.turn = Math.max(tenant.turn, lane.turn);
    tenant.served = Math.max(tenant.served, lane.served);
    if (!isOpen(lane)) continue;
    tenant.lanes.push(lane);
    tenant.ready += lane.ready;
  }
  return [...tenants.values()].filter(({ ready }) => ready > 0);
}

/** Cuts each tenant's share down to its quota, and gives whether any was. The lock keeps two workers from both taking the last place. */
async function applyQuotas(tx: Transaction, tenants: Tenant[], limits: Quota[]): Promise<boolean> {
  let isAnyCut = false;
  for (const tenant of tenants.toSorted((a, b) => (a.name < b.name ? -1 : 1))) {
    const quota = quotaOf(limits, tenant.name);
    if (!quota) continue;
    await tx.take(`quota:${tenant.name}`);
    const { room, orphans } = await roomUnder(tx, quota, tenant.name, tx.now);
    isAnyCut ||= room < tenant.ready;
    tenant.onlyAdopts = room === 0;
    tenant.ready = Math.min(tenant.ready, room || orphans);
  }
  return isAnyCut;
}

type TaskComparator = (a: TaskRow, b: TaskRow) => number;
const age: TaskComparator = (a, b) => a.due_at - b.due_at || a.uid - b.uid;
const urgency: TaskComparator = (a, b) => b.priority - a.priority || age(a, b);

async function nextOf(
  tx: Transaction,
  { lanes, served, onlyAdopts }: Tenant,
  count: number,
): Promise<TaskRow[]> {
  if (onlyAdopts) return (await Promise.all(lanes.map((lane) => orphansOf(tx, lane)))).flat().slice(0, count);
  const aged = byAge(served, count);
  const read = aged > 0 ? headsOfEachPriority : heads;
  const found = (await Promise.all(lanes.map((lane) => read(tx, lane, count)))).flat().sort(urgency);
  const urgent = found.splice(0, count - aged);
  return [...urgent, ...found.sort(age).slice(0, aged)];
}

function heads(tx: Transaction, { type, tenant, queue, needs }: LaneRow, count: number, below = ABOVE_ALL) {
  return tx.lock(
    `SELECT * FROM tasks WHERE line = 'ready' AND type = ? AND tenant = ? AND queue = ? AND needs = ?
     AND priority < ? ORDER BY priority DESC, due_at, uid LIMIT ? FOR UPDATE SKIP LOCKED`,
    ...[type, tenant, queue, needs, below, count],
  );
}

function orphansOf(tx: Transaction, { type, tenant, queue, needs }: LaneRow) {
  return tx.lock(
    `SELECT * FROM tasks WHERE tenant = ? AND state = 'running' AND line IS NOT NULL
     AND type = ? AND queue = ? AND needs = ? FOR UPDATE SKIP LOCKED`,
    ...[tenant, type, queue, needs],
  );
}

/** The oldest tasks are among these. Hopping from one priority to the next saves a second index. */
async function headsOfEachPriority(tx: Transaction, lane: LaneRow, count: number): Promise<TaskRow[]> {
  const found: TaskRow[] = [];
  for (;;) {
    const rows = await heads(tx, lane, count, found.at(-1)?.priority);
    found.push(...rows);
    if (rows.length < count) return found;
  }
}

async function specsOf(tx: Transaction, rows: TaskRow[]): Promise<Map<number, SpecRow>> {
  const text = 'SELECT uid, body, payload FROM task_specs WHERE uid = ANY(?)';
  const specs = await tx.all<SpecRow>(
    text,
    rows.map(({ uid }) => uid),
  );
  return new Map(specs.map((spec) => [spec.uid, spec]));
}

async function resumesOf(tx: Transaction, rows: TaskRow[]): Promise<Map<number, Claim['resume']>> {
  const resumes = new Map<number, Claim['resume']>();
  for (const { uid, attempt, handle } of rows) {
    if (handle === null) continue;
    const offsets = { stdout: 0, stderr: 0 };
    const ends = await tx.all<{ stream: Stream; end_at: number }>(
      'SELECT stream, max(end_at) AS end_at FROM task_output WHERE uid = ? AND attempt = ? GROUP BY stream',
      ...[uid, attempt],
    );
    for (const { stream, end_at } of ends) offsets[stream] = end_at;
    resumes.set(uid, { handle, offsets });
  }
  return resumes;
}
