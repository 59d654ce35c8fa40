import type { LeaderLoop } from '../ledger/leader-loop.ts';
import { SECOND } from '../primitives/units.ts';
import { createEventRules, findOngoingIncidents, type RuleOptions } from './rules.ts';

const CURSOR_NAME = 'alerts';

/** Creates the leader's loop that applies the rules to new audit events and to the ledger, and raises alerts. */
export function raiseAlerts(options: RuleOptions): LeaderLoop {
  const incidentsIn = createEventRules(options);
  return {
    name: 'raise-alerts',
    everyMs: 2 * SECOND,
    async perform(term, { ledger }) {
      const previousPosition = (await ledger.audit.cursor(CURSOR_NAME)).position;
      const { events, position, hasMore } = await ledger.audit.notable(previousPosition);
      const incidents = [...incidentsIn(events), ...(await findOngoingIncidents(ledger, options))];
      if (incidents.length > 0) await ledger.alerts.raise(term, incidents);
      if (position > previousPosition) await ledger.audit.moveCursor(term, CURSOR_NAME, position);
      return hasMore;
    },
  };
}
