/**
 * Bounds the queue of each tenant. Every way in which a user can put a task into the queue checks the bound here.
 */
import { queueFull, tooManyLanes } from '../refusals.ts';
import type { LaneRow } from './rows.ts';
import type { Transaction } from './transaction.ts';

/** A claim looks at every lane of its type, so a tenant may have only this many. */
const MAX_LANES = 1000;
/** With more places free than this, writers take no lock: a few batches at once cannot fill them. */
const AMPLE_ROOM = 20_000;

const depthOf = (lanes: LaneRow[]) => lanes.reduce((sum, { depth }) => sum + depth, 0);

/**
 * Gives how many more tasks the tenant may queue, after what this transaction has done. A running task that has a
 * webhook keeps its place, because the call that reports its end cannot be refused.
 */
export async function freePlaces(
  tx: Transaction,
  tenant: string,
  maxQueued: number,
  lanes?: LaneRow[],
): Promise<number> {
  const estimate = maxQueued - depthOf(lanes ?? (await tx.readLanes('tenant', tenant))());
  if (estimate > AMPLE_ROOM || estimate < 0) return estimate;

  await tx.takeLock(`queue:${tenant}`);
  const [viewLanes, [webhooks]] = await Promise.all([
    tx.readLanes('tenant', tenant),
    tx.all<{ count: number }>(
      `SELECT count(*) AS count FROM tasks JOIN task_specs USING (uid)
       WHERE state = 'running' AND tenant = ? AND is_awaited = 1 AND on_end IS NOT NULL`,
      tenant,
    ),
  ]);
  return maxQueued - depthOf(viewLanes()) - (webhooks?.count ?? 0);
}

/** Refuses a transaction that has taken the tenant's queue past its bounds. */
export async function checkQueueLimit(
  tx: Transaction,
  tenant: string,
  maxQueued: number,
  lanes: LaneRow[],
): Promise<void> {
  if ((await freePlaces(tx, tenant, maxQueued, lanes)) < 0) throw queueFull(maxQueued);
  const lanesOfType = new Map<string, number>();
  for (const { type, depth } of lanes) if (depth > 0) lanesOfType.set(type, (lanesOfType.get(type) ?? 0) + 1);
  if (Math.max(...lanesOfType.values()) > MAX_LANES) throw tooManyLanes(MAX_LANES);
}
