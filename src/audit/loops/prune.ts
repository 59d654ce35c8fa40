import type { LeaderLoop } from '../../ledger/leader-loop.ts';
import type { Retention } from '../../ledger/stores/audit.ts';
import { MINUTE } from '../../primitives/units.ts';

/**
 * Deletes the oldest events of the audit log. It keeps events that a sink (an external copy of the log) has not
 * received yet, but only for a limited time.
 */
export const pruneAudit = (retention: Retention): LeaderLoop => ({
  name: 'prune-audit',
  everyMs: Math.min(10 * MINUTE, retention.ageMs),
  async perform(term, { ledger, log }) {
    const { isDone, unshipped } = await ledger.audit.prune(term, retention);
    if (Object.keys(unshipped).length > 0)
      log.error({ unshipped }, 'retention is dropping events that a sink never got');
    return !isDone;
  },
});
