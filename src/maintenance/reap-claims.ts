import type { LeaderLoop } from '../ledger/leader-loop.ts';

const BATCH = 500;

/** Takes tasks back from workers that have gone silent. */
export const reapClaims: LeaderLoop = {
  name: 'reap-leases',
  everyMs: 500,
  async perform(term, { ledger, log }) {
    const count = await ledger.leader.reapClaims(term, BATCH);
    if (count > 0) log.warn({ count }, 'took tasks back from a lost worker');
    return count === BATCH;
  },
};
