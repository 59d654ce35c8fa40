import type { LeaderLoop } from '../../ledger/leader-loop.ts';
import type { Shipper } from '../shipper.ts';

/** One for each sink, so that none waits for another. */
export const shipAudit = (shipper: Shipper): LeaderLoop => ({
  name: `ship-audit:${shipper.name}`,
  everyMs: 500,
  perform: (term, _tools, signal) => shipper.ship(term, signal),
});
