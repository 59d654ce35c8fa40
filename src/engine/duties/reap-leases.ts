import type { Duty } from './duty.ts';

const BATCH = 500;

/** Takes tasks back from workers that have gone silent, and has those stopped whose heartbeats have. */
export const reapLeases: Duty = {
  name: 'reap-leases',
  everyMs: 500,
  async perform(term, { ledger, log }) {
    const count = await ledger.reap(term, BATCH);
    if (count > 0) log.warn({ count }, 'took tasks back from a lost worker');
    const expire = (await ledger.waning()).map(({ uid }) => uid);
    if (expire.length > 0) await ledger.settleLeases(term, { renew: [], expire });
    return count === BATCH;
  },
};
