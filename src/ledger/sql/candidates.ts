/** Chooses the tenants that a claim serves, and the tasks that it offers for each. */
import { inTurns, turnsByAge } from '../fair-share.ts';
import type { ClaimRequest } from '../ledger.ts';
import type { Backlog, BacklogScan } from './backlog-scan.ts';
import { ageOf, BY_AGE, BY_PRIORITY, type Order, uidAt } from './lanes.ts';
import { mergeLanes } from './merge-lanes.ts';
import { lockRoomUnderQuotas } from './quotas.ts';
import { readReadyTasks } from './ready-rows.ts';
import { SELECT_TASKS, type TaskRow } from './rows.ts';
import type { Transaction } from './transaction.ts';

/** A merge gets this many more lanes than it needs, in case another worker has locked the tasks of the first. */
const SPARE_LANES = 8;

/**
 * A tenant that has tasks for this worker. `ready` counts those that its quota allows. It may be too high if not all of
 * the tenant's lanes have been read.
 */
export interface Contender extends Pick<Backlog, 'tenant' | 'ready' | 'turn' | 'served'> {
  backlog: Backlog;
  /** These tasks are locked already, and are not to be looked for in the backlog's lanes. */
  inHand: TaskRow[];
  /** The tenant has reached its quota, so only attempts that already run can be claimed, by adoption. */
  onlyAdopts: boolean;
}

export interface ClaimContext {
  tx: Transaction;
  type: string;
  request: ClaimRequest;
  scan: BacklogScan;
  /** For each tenant, these are the tasks of the type that this transaction has made ready. */
  newlyReady: Map<string, TaskRow[]>;
}

/** Visits the next `count` backlogs, and gives the tenants that can have some of the `slots`. */
export async function nextContenders(
  context: ClaimContext,
  count: number,
  slots: number,
): Promise<Contender[]> {
  const { tx, request, scan, newlyReady } = context;
  const backlogs = await scan.next(count);
  const quotas = scan.hasQuotas
    ? await lockRoomUnderQuotas(
        tx,
        backlogs.map(({ tenant }) => tenant),
      )
    : undefined;
  const roomOf = ({ tenant }: Backlog) => quotas?.rooms.get(tenant)?.room ?? Infinity;
  const available = backlogs.filter(({ tenant }) => !quotas?.busy.has(tenant));
  const likelyShare = Math.ceil(slots / available.length);
  await scan.readLanes(
    BY_PRIORITY,
    available.filter((backlog) => roomOf(backlog) > 0).map((backlog) => [backlog, likelyShare + SPARE_LANES]),
  );

  const contenders: Contender[] = [];
  for (const backlog of available) {
    const { tenant, turn, served } = backlog;
    const room = roomOf(backlog);
    const onlyAdopts = room === 0;
    let rows = newlyReady.get(tenant) ?? [];
    if (onlyAdopts) rows = quotas?.rooms.get(tenant)?.adoptable ? await lockAdoptable(context, tenant) : [];
    const inHand = rows.filter(({ lane }) => scan.laneIfOpen(lane));
    const ready = onlyAdopts ? inHand.length : Math.min(room, backlog.ready + inHand.length);
    if (room < backlog.ready + (newlyReady.get(tenant)?.length ?? 0)) request.onQuota?.();
    if (ready > 0) contenders.push({ tenant, ready, turn, served, backlog, inHand, onlyAdopts });
  }
  return contenders;
}

function lockAdoptable({ tx, type }: ClaimContext, tenant: string): Promise<TaskRow[]> {
  return tx.lockTasks(
    `${SELECT_TASKS} WHERE state = 'running' AND tasks.tenant = ? AND tasks.type = ? AND line IS NOT NULL
     FOR UPDATE OF tasks SKIP LOCKED`,
    tenant,
    type,
  );
}

/** Locks the next tasks of each tenant, as many as its share, and gives them in the order of their turns. */
export async function nextTasksOf(
  { tx, type, scan }: ClaimContext,
  shares: [Contender, number][],
): Promise<TaskRow[][]> {
  const turns = shares.map(([{ served }, count]) => turnsByAge(served, count));

  async function firstKeys(order: Order, counts: number[]): Promise<string[][]> {
    const merges = shares.map(([{ backlog, inHand, onlyAdopts }], index) => {
      const count = counts[index] as number;
      const known = inHand.map(({ place }) => order.keyOf(place as string));
      return { backlog, count, known, laneCount: count === 0 || onlyAdopts ? 0 : count + SPARE_LANES };
    });
    await scan.readLanes(
      order,
      merges.map(({ backlog, laneCount }) => [backlog, laneCount]),
    );
    return mergeLanes(
      tx.stored,
      order,
      merges.map(({ backlog, count, known, laneCount }) => ({
        lanes: backlog.lanes[order.laneColumn].open.slice(0, laneCount),
        known,
        count,
      })),
    );
  }

  const [mostUrgent, oldest] = await Promise.all([
    firstKeys(
      BY_PRIORITY,
      turns.map(({ length }) => length),
    ),
    firstKeys(
      BY_AGE,
      turns.map((isByAge) => isByAge.filter(Boolean).length),
    ),
  ]);
  const chosen = turns.map((isByAge, index) =>
    inTurns(isByAge, mostUrgent[index]?.map(ageOf) ?? [], oldest[index] ?? []).map(uidAt),
  );
  await readReadyTasks(tx, type, scan, chosen.flat());
  return chosen.map((uids) =>
    uids.map((uid) => tx.lockedTask(uid)).filter((row): row is TaskRow => row?.line === 'ready'),
  );
}
