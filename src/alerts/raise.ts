import type { LeaderLoop } from '../ledger/leader-loop.ts';
import { SECOND } from '../primitives/units.ts';
import { createEventRules, findOngoingIncidents, type RuleOptions } from './rules.ts';

/** The ledger stores how far this loop has read the audit log under this name. */
const CURSOR_NAME = 'alerts';

/**
 * Creates the loop, run only by the leader replica, that checks new audit events and the ledger against the alert
 * rules. It raises an alert for each incident, which is a match of a rule.
 */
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
