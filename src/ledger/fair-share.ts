/**
 * The order of claims within one type. Tenants take turns, so none waits behind another's backlog. Within a
 * tenant the highest priority goes first, but every tenth claim takes the oldest task, so that none starves.
 */
const OLDEST_EVERY = 10;

interface Contender {
  ready: number;
  /** Higher if it was served more lately. */
  turn: number;
}

/** Deals out `limit` claims like cards. Gives those who get any, the longest unserved first. */
export function deal<T extends Contender>(contenders: T[], limit: number): [T, number][] {
  const hands = contenders
    .toSorted((a, b) => a.turn - b.turn)
    .slice(0, limit)
    .map((contender): [T, number] => [contender, 0]);
  let left = Math.min(
    limit,
    hands.reduce((sum, [{ ready }]) => sum + ready, 0),
  );
  while (left > 0) {
    for (const hand of hands) {
      if (left === 0 || hand[1] === hand[0].ready) continue;
      hand[1]++;
      left--;
    }
  }
  return hands;
}

/** How many of a tenant's next `count` claims go by age, when it has had `served` so far. */
export function byAge(served: number, count: number): number {
  return Math.floor((served + count) / OLDEST_EVERY) - Math.floor(served / OLDEST_EVERY);
}
