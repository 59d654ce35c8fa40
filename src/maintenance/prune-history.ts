import type { LeaderLoop } from '../ledger/leader-loop.ts';
import { MINUTE } from '../primitives/units.ts';

/** Small, since a task may hold many megabytes of output, and other writes wait meanwhile. */
const BATCH = 200;

/** Deletes tasks that ended longer ago than the retention. Their audit events stay. */
export const pruneHistory = (retention: number): LeaderLoop => ({
  name: 'prune-history',
  everyMs: Math.min(MINUTE, retention),
  perform: async (term, { ledger }) => (await ledger.leader.prune(term, retention, BATCH)) === BATCH,
});
