import { eventRules, type RuleOptions, standingIncidents } from '../../audit/alerts/rules.ts';
import { SECOND } from '../../tasks/units.ts';
import type { Duty } from './duty.ts';

const READER = 'alerts';

export function raiseAlerts(options: RuleOptions): Duty {
  const incidentsIn = eventRules(options);
  return {
    name: 'raise-alerts',
    everyMs: 2 * SECOND,
    async perform(term, { ledger }) {
      const before = (await ledger.cursor(READER)).position;
      const { events, position, hasMore } = await ledger.notable(before);
      const incidents = [...incidentsIn(events), ...(await standingIncidents(ledger, options))];
      if (incidents.length > 0) await ledger.raise(term, incidents);
      if (position > before) await ledger.moveCursor(term, READER, position);
      return hasMore;
    },
  };
}
