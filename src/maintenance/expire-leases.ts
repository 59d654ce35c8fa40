import type { LeaderLoop } from '../ledger/leader-loop.ts';
import type { ExpiringLease } from '../ledger/ledger.ts';

/** Where one tenant's clients may leave heartbeats, other than in the ledger. */
interface Heartbeats {
  tenant: string;
  beating(ids: string[]): Promise<boolean[]>;
}

/** Has the tasks stopped whose `lease` has run out. While their heartbeats cannot be read, they count as coming. */
export function expireLeases(heartbeats?: Heartbeats): LeaderLoop {
  async function beatingAmong(waning: ExpiringLease[]): Promise<ExpiringLease[]> {
    const theirs = waning.filter(({ tenant }) => tenant === heartbeats?.tenant);
    if (!heartbeats || theirs.length === 0) return [];
    const beating = await heartbeats.beating(theirs.map(({ id }) => id)).catch(() => undefined);
    return theirs.filter((_, index) => beating?.[index] ?? true);
  }

  return {
    name: 'expire-leases',
    everyMs: 250,
    async perform(term, { ledger }) {
      const waning = await ledger.leader.expiringLeases(heartbeats?.tenant);
      const renew = new Set((await beatingAmong(waning)).map(({ uid }) => uid));
      const expire = waning.filter(({ uid, isOver }) => isOver && !renew.has(uid)).map(({ uid }) => uid);
      if (renew.size + expire.length > 0)
        await ledger.leader.settleLeases(term, { renew: [...renew], expire });
      return false;
    },
  };
}
