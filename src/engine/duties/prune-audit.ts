import type { Retention } from '../../ledger/oversight.ts';
import { MINUTE } from '../../tasks/units.ts';
import type { Duty } from './duty.ts';

/** Deletes the oldest of the audit log. It waits for a sink that is behind, but not for ever. */
export const pruneAudit = (retention: Retention): Duty => ({
  name: 'prune-audit',
  everyMs: Math.min(10 * MINUTE, retention.ageMs),
  async perform(term, { ledger, log }) {
    const { isDone, unshipped } = await ledger.pruneAudit(term, retention);
    if (Object.keys(unshipped).length > 0)
      log.error({ unshipped }, 'retention is dropping events that a sink never got');
    return !isDone;
  },
});
