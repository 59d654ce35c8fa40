import type { LeaderLoop } from '../ledger/leader-loop.ts';
import { MINUTE } from '../primitives/units.ts';

/** The batch is small, because a task may have many megabytes of output and other writes wait for the delete. */
const BATCH_SIZE = 200;

/** Deletes the tasks that ended more than `retentionMs` ago. Their audit events stay. */
export const pruneHistory = (retentionMs: number): LeaderLoop => ({
  name: 'prune-history',
  everyMs: Math.min(MINUTE, retentionMs),
  perform: async (term, { ledger }) =>
    (await ledger.leader.prune(term, retentionMs, BATCH_SIZE)) === BATCH_SIZE,
});
