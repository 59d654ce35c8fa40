import type { Destination } from '../../audit/alerts/destinations.ts';
import type { Guard } from '../../resilience/guard.ts';
import type { Alert } from '../../tasks/oversight.ts';
import { DAY, SECOND } from '../../tasks/units.ts';
import type { Duty } from './duty.ts';

const BATCH = 1000;

/** Tells one destination of each alert, in order, by a cursor that outlasts the leader. One that is a day old is news no more. */
export function sendAlerts({ send, repeatMs = Infinity }: Destination, guard: Guard): Duty {
  const { name } = guard.breaker;
  let repeatedAt = performance.now();
  return {
    name,
    everyMs: SECOND,
    async perform(term, { ledger }, signal) {
      const tell = (alert: Alert) => guard.run((limited) => send(alert, limited), { signal });
      const { position } = await ledger.cursor(name);
      for (const alert of (await ledger.alerts({ order: 'asc', cursor: `${position}`, limit: BATCH }))
        .items) {
        if (!alert.resolvedAt || Date.parse(alert.resolvedAt) > Date.now() - DAY) await tell(alert);
        await ledger.moveCursor(term, name, alert.id);
      }
      if (performance.now() - repeatedAt < repeatMs) return false;
      for (const alert of (await ledger.alerts({ open: true, limit: BATCH })).items) await tell(alert);
      repeatedAt = performance.now();
      return false;
    },
  };
}
