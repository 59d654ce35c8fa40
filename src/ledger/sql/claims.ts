/**
 * Claims the tasks of one type that are next in line.
 *
 * The queue is divided into lanes. The tasks of a lane have the same tenant, queue, capabilities and circuit
 * breaker, so a worker can take either all of them or none. The table `lanes` counts the ready tasks of each, which
 * lets a claim skip any number of tasks that it cannot take without reading them.
 *
 * A claim is one transaction with five steps:
 *
 * 1. Delayed tasks that have come due are marked as ready.
 * 2. The lanes that are paused, or that the worker does not accept, are left out.
 * 3. The free slots are shared out among the remaining tenants, within their quotas (see `fair-share.ts`).
 * 4. For each tenant, the first tasks of its lanes are locked and merged in order. Tasks that another worker has
 *    locked are skipped, so workers never wait for each other here.
 * 5. The worker is asked about each task, and reserves room for it. Only then does the task start, so a task
 *    that cannot run now never uses up an attempt.
 *
 * The price is that step 4 reads a batch from each of the tenant's lanes, and on every tenth claim from each
 * priority.
 *
 * A lane also holds running attempts that are up for adoption: their worker has gone, but their box still runs. A
 * claim takes over such an attempt instead of starting a new one.
 */
import type { Quota } from '../../api/audit-reports.ts';
import type { OutputStream } from '../../api/task.ts';
import { dealClaims, turnsByAge } from '../fair-share.ts';
import type { Claim, ClaimRequest, ClaimTerms } from '../ledger.ts';
import { openBucket } from './rates.ts';
import { type LaneRow, type SpecRow, type TaskRow, toLane } from './rows.ts';
import type { Transaction } from './transaction.ts';
import { adoptAttempt, startAttempt } from './transitions.ts';
import { quotaOf, quotas, roomUnderQuota } from './usage.ts';

const MAX_PROMOTED = 1000;
const ABOVE_ALL_PRIORITIES = 2 ** 31 - 1;

/**
 * Claims tasks, and gives a function that returns the claims. Call it after the commit. It waits for the tasks'
 * specs to be read, so that the commit does not have to.
 */
export async function claim(
  tx: Transaction,
  type: string,
  request: ClaimRequest,
  terms: ClaimTerms,
): Promise<() => Promise<Claim[]>> {
  const [bucket, paused, allQuotas, currentLanes] = await Promise.all([
    request.rate && openBucket(tx, `type:${type}`, request.rate),
    tx.all<{ name: string }>('SELECT name FROM paused_queues'),
    quotas(tx),
    tx.readLanes('type', type),
    promoteDueTasks(tx, type),
  ]);
  const lanes = currentLanes();
  const isClaimable = (lane: LaneRow) =>
    lane.ready > 0 && !paused.some(({ name }) => name === lane.queue) && request.accepts(toLane(lane));

  const tenants = byTenant(lanes, isClaimable);
  if (await applyQuotas(tx, tenants, allQuotas)) request.onQuota?.();

  const taken: TaskRow[] = [];
  let turn = lanes.reduce((latest, lane) => Math.max(latest, lane.turn), tx.now);
  const limit = Math.min(request.limit, bucket?.tokens ?? Infinity);
  const awaitingShare = new Set(tenants.filter(({ ready }) => ready > 0));
  // The slots that one tenant could not use go to tenants that got none. Otherwise one task that cannot start
  // would hold up other tenants.
  while (awaitingShare.size > 0 && taken.length < limit) {
    for (const [tenant, count] of dealClaims([...awaitingShare], limit - taken.length)) {
      awaitingShare.delete(tenant);
      for (const row of await nextTasksOf(tx, tenant, count)) {
        const reserves = { memory: row.memory ?? undefined, cpus: row.cpus ?? undefined };
        if (!request.takes({ uid: `${row.uid}`, lane: toLane(row), reserves })) continue;
        tx.recordTurn(row, { turn: ++turn, served: ++tenant.served });
        taken.push(row);
      }
    }
  }
  const retryInMs = bucket?.spend(taken.length);
  if (retryInMs) request.rate?.onSpent(retryInMs);

  const specsRead = specsOf(tx, taken);
  // If the read fails, the transaction fails too, and reports the error.
  specsRead.catch(() => {});
  const resumes = await resumesOf(tx, taken);
  for (const row of taken) (resumes.has(row.uid) ? adoptAttempt : startAttempt)(tx, row, terms);
  return async () => {
    const specs = await specsRead;
    return taken.map(({ uid, attempt, adoption, tenant, id, due_at }) => {
      const resume = resumes.get(uid);
      const { body, payload: json } = specs.get(uid) as SpecRow;
      const waitedMs = resume ? 0 : tx.now - due_at;
      const payload = json === null ? undefined : JSON.parse(json);
      return { uid: `${uid}`, attempt, adoption, tenant, id, type, waitedMs, resume, body, payload };
    });
  };
}

async function promoteDueTasks(tx: Transaction, type: string): Promise<void> {
  const due = await tx.lockTasks(
    `SELECT * FROM tasks WHERE line = 'delayed' AND type = ? AND due_at <= ?
     ORDER BY due_at LIMIT ${MAX_PROMOTED} FOR UPDATE SKIP LOCKED`,
    type,
    tx.now,
  );
  for (const row of due) tx.changeTask(row, { line: 'ready' });
}

type TenantBacklog = Pick<LaneRow, 'ready' | 'turn' | 'served'> & {
  name: string;
  lanes: LaneRow[];
  /** The tenant has reached its quota, so only attempts that already run can be claimed, by adoption. */
  onlyAdopts?: boolean;
};

/**
 * Groups the claimable lanes by tenant. A tenant's last turn is taken from all its lanes, even empty ones, so that
 * it cannot get ahead by using a new lane.
 */
function byTenant(lanes: LaneRow[], isClaimable: (lane: LaneRow) => boolean): TenantBacklog[] {
  const tenants = new Map<string, TenantBacklog>();
  for (const lane of lanes) {
    const tenant = tenants.get(lane.tenant) ?? { name: lane.tenant, lanes: [], ready: 0, turn: 0, served: 0 };
    tenants.set(lane.tenant, tenant);
    tenant.turn = Math.max(tenant.turn, lane.turn);
    tenant.served = Math.max(tenant.served, lane.served);
    if (!isClaimable(lane)) continue;
    tenant.lanes.push(lane);
    tenant.ready += lane.ready;
  }
  return [...tenants.values()].filter(({ ready }) => ready > 0);
}

/**
 * Lowers each tenant's `ready` count to what its quota allows, and gives whether any count was lowered. The lock
 * keeps two workers from both starting the last task that a quota allows.
 */
async function applyQuotas(tx: Transaction, tenants: TenantBacklog[], allQuotas: Quota[]): Promise<boolean> {
  let isAnyLimited = false;
  for (const tenant of tenants.toSorted((a, b) => (a.name < b.name ? -1 : 1))) {
    const quota = quotaOf(allQuotas, tenant.name);
    if (!quota) continue;
    await tx.takeLock(`quota:${tenant.name}`);
    const { room, adoptable } = await roomUnderQuota(tx, quota, tenant.name, tx.now);
    isAnyLimited ||= room < tenant.ready;
    tenant.onlyAdopts = room === 0;
    tenant.ready = Math.min(tenant.ready, room || adoptable);
  }
  return isAnyLimited;
}

type TaskComparator = (a: TaskRow, b: TaskRow) => number;
const byAge: TaskComparator = (a, b) => a.due_at - b.due_at || a.uid - b.uid;
const byPriority: TaskComparator = (a, b) => b.priority - a.priority || byAge(a, b);

async function nextTasksOf(
  tx: Transaction,
  { lanes, served, onlyAdopts }: TenantBacklog,
  count: number,
): Promise<TaskRow[]> {
  if (onlyAdopts)
    return (await Promise.all(lanes.map((lane) => adoptableIn(tx, lane)))).flat().slice(0, count);
  const turns = turnsByAge(served, count);
  const read = turns.includes(true) ? headsOfEachPriority : headOfLane;
  const found = (await Promise.all(lanes.map((lane) => read(tx, lane, count)))).flat();
  const mostUrgent = found.toSorted(byPriority).values();
  const oldest = found.sort(byAge).values();

  // Each task stands exactly at its turn. If the worker has no room for one, the next claim offers it first again.
  const next = new Set<TaskRow>();
  for (const isByAge of turns) {
    const candidates = isByAge ? oldest : mostUrgent;
    let row = candidates.next().value;
    while (row && next.has(row)) row = candidates.next().value;
    if (row) next.add(row);
  }
  return [...next];
}

function headOfLane(
  tx: Transaction,
  { type, tenant, queue, needs }: LaneRow,
  count: number,
  below = ABOVE_ALL_PRIORITIES,
) {
  return tx.lockTasks(
    `SELECT * FROM tasks WHERE line = 'ready' AND type = ? AND tenant = ? AND queue = ? AND needs = ?
     AND priority < ? ORDER BY priority DESC, due_at, uid LIMIT ? FOR UPDATE SKIP LOCKED`,
    type,
    tenant,
    queue,
    needs,
    below,
    count,
  );
}

function adoptableIn(tx: Transaction, { type, tenant, queue, needs }: LaneRow) {
  return tx.lockTasks(
    `SELECT * FROM tasks WHERE tenant = ? AND state = 'running' AND line IS NOT NULL
     AND type = ? AND queue = ? AND needs = ? FOR UPDATE SKIP LOCKED`,
    tenant,
    type,
    queue,
    needs,
  );
}

/**
 * Reads the first tasks of each priority in a lane, which include its oldest. Stepping from one priority to the
 * next saves a second index.
 */
async function headsOfEachPriority(tx: Transaction, lane: LaneRow, count: number): Promise<TaskRow[]> {
  const found: TaskRow[] = [];
  for (;;) {
    const rows = await headOfLane(tx, lane, count, found.at(-1)?.priority);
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

/** For each attempt that is being adopted, reads how to reach its box and how much of its output is stored. */
async function resumesOf(tx: Transaction, rows: TaskRow[]): Promise<Map<number, Claim['resume']>> {
  const resumes = new Map<number, Claim['resume']>();
  for (const { uid, attempt, handle } of rows) {
    if (handle === null) continue;
    const offsets = { stdout: 0, stderr: 0 };
    const ends = await tx.all<{ stream: OutputStream; end_at: number }>(
      'SELECT stream, max(end_at) AS end_at FROM task_output WHERE uid = ? AND attempt = ? GROUP BY stream',
      uid,
      attempt,
    );
    for (const { stream, end_at } of ends) offsets[stream] = end_at;
    resumes.set(uid, { handle, offsets });
  }
  return resumes;
}
