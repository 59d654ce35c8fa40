import type { LeaderLoop } from '../../ledger/leader-loop.ts';
import type { Shipper } from '../shipper.ts';

/**
 * Copies the audit log to one sink: a file, ClickHouse or Kafka. Each sink has a loop of its own, so that none
 * waits for another.
 */
export const shipAudit = (shipper: Shipper): LeaderLoop => ({
  name: `ship-audit:${shipper.name}`,
  everyMs: 500,
  perform: (term, _tools, signal) => shipper.ship(term, signal),
});
