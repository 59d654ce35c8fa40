import type { LeaderLoop } from '../ledger/leader-loop.ts';
import type { ExpiringLease } from '../ledger/ledger.ts';

/** A place outside the ledger, such as Redis, where one tenant's clients can send their heartbeats. */
interface HeartbeatSource {
  tenant: string;
  /** Returns, for each task id, whether its client has sent a heartbeat. */
  checkHeartbeats(ids: string[]): Promise<boolean[]>;
}

/**
 * A lease is the time within which a task's client must send a heartbeat. This loop stops the tasks whose lease
 * has run out, and renews the leases that have a heartbeat in `heartbeats`.
 */
export function expireLeases(heartbeats?: HeartbeatSource): LeaderLoop {
  async function withHeartbeat(expiring: ExpiringLease[]): Promise<ExpiringLease[]> {
    const tenantLeases = expiring.filter(({ tenant }) => tenant === heartbeats?.tenant);
    if (!heartbeats || tenantLeases.length === 0) return [];
    // If the source cannot be read, every task counts as having a heartbeat, so that an outage stops no task.
    const hasHeartbeat = await heartbeats
      .checkHeartbeats(tenantLeases.map(({ id }) => id))
      .catch(() => undefined);
    return tenantLeases.filter((_, index) => hasHeartbeat?.[index] ?? true);
  }

  return {
    name: 'expire-leases',
    everyMs: 250,
    async perform(term, { ledger }) {
      const expiring = await ledger.leader.expiringLeases(heartbeats?.tenant);
      const renew = new Set((await withHeartbeat(expiring)).map(({ uid }) => uid));
      const expire = expiring.filter(({ uid, isOver }) => isOver && !renew.has(uid)).map(({ uid }) => uid);
      if (renew.size + expire.length > 0)
        await ledger.leader.settleLeases(term, { renew: [...renew], expire });
      return false;
    },
  };
}
