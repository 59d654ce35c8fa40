import type { Shipper } from '../../audit/shipper.ts';
import type { Duty } from './duty.ts';

/** One for each sink, so that none waits for another. */
export const shipAudit = (shipper: Shipper): Duty => ({
  name: `ship-audit:${shipper.name}`,
  everyMs: 500,
  perform: (term, _tools, signal) => shipper.ship(term, signal),
});
