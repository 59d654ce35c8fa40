import type { LeaderLoop } from '../ledger/leader-loop.ts';
import { SECOND } from '../primitives/units.ts';
import { eventRules, type RuleOptions, standingIncidents } from './rules.ts';

const READER = 'alerts';

export function raiseAlerts(options: RuleOptions): LeaderLoop {
  const incidentsIn = eventRules(options);
  return {
    name: 'raise-alerts',
    everyMs: 2 * SECOND,
    async perform(term, { ledger }) {
      const before = (await ledger.audit.cursor(READER)).position;
      const { events, position, hasMore } = await ledger.audit.notable(before);
      const incidents = [...incidentsIn(events), ...(await standingIncidents(ledger, options))];
      if (incidents.length > 0) await ledger.alerts.raise(term, incidents);
      if (position > before) await ledger.audit.moveCursor(term, READER, position);
      return hasMore;
    },
  };
}
