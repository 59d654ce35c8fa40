import { MINUTE } from '../../tasks/units.ts';
import type { Duty } from './duty.ts';

/** Small, since a task may hold many megabytes of output, and other writes wait meanwhile. */
const BATCH = 200;

/** Deletes tasks that ended longer ago than the retention. Their audit events stay. */
export const pruneHistory = (retention: number): Duty => ({
  name: 'prune-history',
  everyMs: Math.min(MINUTE, retention),
  perform: async (term, { ledger }) => (await ledger.prune(term, retention, BATCH)) === BATCH,
});
