/**
 * Decides the order in which the tasks of one type are claimed. Tenants take turns, so none waits behind another's
 * backlog. Within a tenant the highest priority goes first, but every tenth claim takes the oldest task, so that
 * no task starves. `placesKept` makes one exception to the turns.
 */
const OLDEST_EVERY = 10;

interface TenantTurn {
  /** How many of the tenant's tasks can be claimed now. */
  ready: number;
  /** This is higher for a tenant that was served more recently. */
  turn: number;
}

/**
 * Shares out `limit` claims among the tenants, round-robin, starting with the tenant that was served longest ago.
 * It returns pairs of a tenant and its number of claims.
 */
export function dealClaims<T extends TenantTurn>(tenants: T[], limit: number): [T, number][] {
  const shares = tenants
    .toSorted((a, b) => a.turn - b.turn)
    .slice(0, limit)
    .map((tenant): [T, number] => [tenant, 0]);
  let left = Math.min(
    limit,
    shares.reduce((sum, [{ ready }]) => sum + ready, 0),
  );
  while (left > 0) {
    for (const share of shares) {
      if (left === 0 || share[1] === share[0].ready) continue;
      share[1]++;
      left--;
    }
  }
  return shares;
}

/** For each of a tenant's next `count` claims, tells whether it takes the oldest task. The tenant has had `served` so far. */
export function turnsByAge(served: number, count: number): boolean[] {
  return Array.from({ length: count }, (_, index) => (served + index + 1) % OLDEST_EVERY === 0);
}

/**
 * Puts a tenant's next tasks in the order of their turns. Each task is given as a key that sorts by age. If the
 * worker has no room for a task, the next claim offers it first again, because it stands exactly at its turn.
 */
export function inTurns(isByAge: boolean[], mostUrgent: string[], oldest: string[]): string[] {
  const next = new Set<string>();
  const byPriority = mostUrgent.values();
  const byAge = oldest.values();
  function take(candidates: Iterator<string>): boolean {
    let key = candidates.next().value;
    while (key && next.has(key)) key = candidates.next().value;
    if (key) next.add(key);
    return key !== undefined;
  }
  // If the oldest tasks have had a turn already, because they are also the most urgent, their turn goes by priority.
  for (const takesOldest of isByAge) if (!takesOldest || !take(byAge)) take(byPriority);
  return [...next];
}

/**
 * Gives how many tenants may keep their place at the front after a claim of this size has taken their last task.
 * So a tenant that sends a task now and then does not wait for a whole round of busy tenants each time, and such
 * tenants can never take more than a tenth of the slots out of turn.
 */
export const placesKept = (limit: number) => Math.floor(limit / 10);
