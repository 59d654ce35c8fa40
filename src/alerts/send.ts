import type { Alert } from '../api/audit-reports.ts';
import type { LeaderLoop } from '../ledger/leader-loop.ts';
import { DAY, SECOND } from '../primitives/units.ts';
import type { Guard } from '../resilience/guard.ts';
import type { Destination } from './destinations.ts';

const BATCH_SIZE = 1000;

/**
 * Creates the loop that sends each alert to one destination, in order. The ledger stores the id of the last alert
 * that was handled, so a new leader continues from there. An alert that was resolved over a day ago is skipped.
 */
export function sendAlerts({ send, repeatMs = Infinity }: Destination, guard: Guard): LeaderLoop {
  const { name } = guard.breaker;
  let repeatedAt = performance.now();
  return {
    name,
    everyMs: SECOND,
    async perform(term, { ledger }, signal) {
      const deliver = (alert: Alert) =>
        guard.run((deadlineSignal) => send(alert, deadlineSignal), { signal });
      const { position } = await ledger.audit.cursor(name);
      const unsent = await ledger.alerts.list({ order: 'asc', cursor: `${position}`, limit: BATCH_SIZE });
      for (const alert of unsent.items) {
        if (!alert.resolvedAt || Date.parse(alert.resolvedAt) > Date.now() - DAY) await deliver(alert);
        await ledger.audit.moveCursor(term, name, alert.id);
      }
      if (performance.now() - repeatedAt < repeatMs) return false;
      const open = await ledger.alerts.list({ open: true, limit: BATCH_SIZE });
      for (const alert of open.items) await deliver(alert);
      repeatedAt = performance.now();
      return false;
    },
  };
}
