/**
 * Limits how many tasks each tenant may have queued. Every way in which a user can queue a task checks the limit
 * here.
 */
import { queueFull, tooManyLanes } from '../refusals.ts';
import type { LaneRow } from './rows.ts';
import type { Transaction } from './transaction.ts';

/**
 * To claim tasks, a worker scans every lane of their type, so a tenant may have only this many lanes of one type.
 */
const MAX_LANES = 1000;
/**
 * While the queue has room for more tasks than this, writers take no lock, because a few concurrent batches cannot
 * fill it.
 */
const AMPLE_ROOM = 20_000;

const depthOf = (lanes: LaneRow[]) => lanes.reduce((sum, { depth }) => sum + depth, 0);

async function currentLanesOf(tx: Transaction, tenant: string): Promise<LaneRow[]> {
  const withOwnChanges = await tx.readLanes('tenant', tenant);
  return withOwnChanges();
}

/**
 * Gives how many more tasks the tenant may queue, counting this transaction's changes. A running task that has a
 * webhook counts as queued. When it ends, a task that calls the webhook is queued even if the queue is full.
 */
export async function freePlaces(
  tx: Transaction,
  tenant: string,
  maxQueued: number,
  lanes?: LaneRow[],
): Promise<number> {
  const estimate = maxQueued - depthOf(lanes ?? (await currentLanesOf(tx, tenant)));
  if (estimate > AMPLE_ROOM || estimate < 0) return estimate;

  await tx.takeLock(`queue:${tenant}`);
  const [currentLanes, [webhooks]] = await Promise.all([
    currentLanesOf(tx, tenant),
    // `on_end` holds a task's webhook. Every task that has one is marked `is_awaited`, which is quicker to test.
    tx.all<{ count: number }>(
      `SELECT count(*) AS count FROM tasks JOIN task_specs USING (uid)
       WHERE state = 'running' AND tenant = ? AND is_awaited = 1 AND on_end IS NOT NULL`,
      tenant,
    ),
  ]);
  return maxQueued - depthOf(currentLanes) - (webhooks?.count ?? 0);
}

/** Refuses a transaction whose `added` tasks have taken the tenant's queue past its bounds. */
export async function checkQueueLimit(
  tx: Transaction,
  tenant: string,
  maxQueued: number,
  lanes: LaneRow[],
  added: { type: string }[],
): Promise<void> {
  if ((await freePlaces(tx, tenant, maxQueued, lanes)) < 0) throw queueFull(maxQueued);
  const lanesOfType = new Map<string, number>();
  for (const { type, depth } of lanes) if (depth > 0) lanesOfType.set(type, (lanesOfType.get(type) ?? 0) + 1);
  if (added.some(({ type }) => (lanesOfType.get(type) ?? 0) > MAX_LANES)) throw tooManyLanes(MAX_LANES);
}
