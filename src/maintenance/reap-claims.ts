import type { LeaderLoop } from '../ledger/leader-loop.ts';

const BATCH_SIZE = 500;

/** Takes tasks back from workers that have stopped renewing their claims. */
export const reapClaims: LeaderLoop = {
  name: 'reap-leases',
  everyMs: 500,
  async perform(term, { ledger, log }) {
    const count = await ledger.leader.reapClaims(term, BATCH_SIZE);
    if (count > 0) log.warn({ count }, 'took tasks back from a lost worker');
    return count === BATCH_SIZE;
  },
};
