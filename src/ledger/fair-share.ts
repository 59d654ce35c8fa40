/**
 * Decides the order in which the tasks of one type are claimed. Tenants take turns, so none waits behind another's
 * backlog. Within a tenant the highest priority goes first, but every tenth claim takes the oldest task, so that
 * no task starves.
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
