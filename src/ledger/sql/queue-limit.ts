/**
 * Limits how many tasks each tenant may have queued. Every way in which a user can queue a task checks the limit
 * here.
 */
import { queueFull, tooManyLanes } from '../refusals.ts';
import type { BacklogRow } from './queue-changes.ts';
import type { Transaction } from './transaction.ts';

/**
 * A claim has to step over each lane that the worker cannot take, so a tenant may have only this many lanes of one
 * type.
 */
const MAX_LANES = 25_000;
/**
 * While the queue has room for more tasks than this, writers take no lock, because a few concurrent batches cannot
 * fill it.
 */
const AMPLE_ROOM = 20_000;

export type Depths = Pick<BacklogRow, 'type' | 'depth'>[];

/** Reads how many tasks of each type the tenant has waiting, without this transaction's changes. */
export function storedDepths(tx: Transaction, tenant: string): Promise<Depths> {
  return tx.stored.all('SELECT type, depth FROM backlogs WHERE tenant = ?', tenant);
}

/** Counts the tenant's waiting tasks, of one type or of all, with this transaction's changes. */
function depthOf(tx: Transaction, tenant: string, stored: Depths, ofType?: string): number {
  return [...stored, ...tx.queue.backlogsOf(tenant)]
    .filter(({ type }) => ofType === undefined || type === ofType)
    .reduce((sum, { depth }) => sum + depth, 0);
}

/**
 * Gives how many more tasks the tenant may queue, counting this transaction's changes. A running task that has a
 * webhook counts as queued. When it ends, a task that calls the webhook is queued even if the queue is full.
 */
export async function freePlaces(
  tx: Transaction,
  tenant: string,
  maxQueued: number,
  stored?: Depths,
): Promise<number> {
  const estimate = maxQueued - depthOf(tx, tenant, stored ?? (await storedDepths(tx, tenant)));
  if (estimate > AMPLE_ROOM || estimate < 0) return estimate;

  await tx.takeLock(`queue:${tenant}`);
  const [current, [webhooks]] = await Promise.all([
    storedDepths(tx, tenant),
    // `on_end` holds a task's webhook. Every task that has one is marked `is_awaited`, which is quicker to test.
    tx.all<{ count: number }>(
      `SELECT count(*) AS count FROM tasks JOIN task_specs USING (uid)
       WHERE state = 'running' AND tasks.tenant = ? AND is_awaited = 1 AND on_end IS NOT NULL`,
      tenant,
    ),
  ]);
  return maxQueued - depthOf(tx, tenant, current) - (webhooks?.count ?? 0);
}

/** Refuses a transaction that has taken the tenant's queue past its bounds. */
export async function checkQueueLimit(tx: Transaction, tenant: string, maxQueued: number, known?: Depths) {
  const stored = known ?? (await storedDepths(tx, tenant));
  if ((await freePlaces(tx, tenant, maxQueued, stored)) < 0) throw queueFull(maxQueued);
  for (const { type } of tx.queue.backlogsOf(tenant))
    if (depthOf(tx, tenant, stored, type) > MAX_LANES) await checkLaneLimit(tx, type, tenant);
}

async function checkLaneLimit(tx: Transaction, type: string, tenant: string): Promise<void> {
  const countLanes = async (where: string, ...values: (string | string[])[]) => {
    const text = `SELECT count(*) AS count FROM lanes WHERE depth > 0 AND ${where}`;
    return (await tx.stored.all<{ count: number }>(text, ...values))[0]?.count ?? 0;
  };
  const grown = tx.queue.grownLanesOf(type, tenant);
  const added = grown.length - (await countLanes('name = ANY(?)', grown));
  if (added === 0) return;
  // A lane's name begins with its type, its tenant and a space, and `!` is the character after the space.
  const existing = await countLanes('name > ? AND name < ?', `${type} ${tenant} `, `${type} ${tenant}!`);
  if (existing + added > MAX_LANES) throw tooManyLanes(MAX_LANES);
}
