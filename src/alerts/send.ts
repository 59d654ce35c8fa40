import type { Alert } from '../api/audit-reports.ts';
import type { LeaderLoop } from '../ledger/leader-loop.ts';
import { DAY, SECOND } from '../primitives/units.ts';
import type { Guard } from '../resilience/guard.ts';
import type { Destination } from './destinations.ts';

const BATCH = 1000;

/** Tells one destination of each alert, in order, by a cursor that outlasts the leader. One that is a day old is news no more. */
export function sendAlerts({ send, repeatMs = Infinity }: Destination, guard: Guard): LeaderLoop {
  const { name } = guard.breaker;
  let repeatedAt = performance.now();
  return {
    name,
    everyMs: SECOND,
    async perform(term, { ledger }, signal) {
      const tell = (alert: Alert) => guard.run((limited) => send(alert, limited), { signal });
      const { position } = await ledger.audit.cursor(name);
      for (const alert of (await ledger.alerts.list({ order: 'asc', cursor: `${position}`, limit: BATCH }))
        .items) {
        if (!alert.resolvedAt || Date.parse(alert.resolvedAt) > Date.now() - DAY) await tell(alert);
        await ledger.audit.moveCursor(term, name, alert.id);
      }
      if (performance.now() - repeatedAt < repeatMs) return false;
      for (const alert of (await ledger.alerts.list({ open: true, limit: BATCH })).items) await tell(alert);
      repeatedAt = performance.now();
      return false;
    },
  };
}
