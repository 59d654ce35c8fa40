import type { LeaderLoop } from '../ledger/leader-loop.ts';
import { reconcileStreams } from '../queue/redis/reconcile.ts';
import type { Streams } from '../queue/redis/streams.ts';

/** Publishes the messages that Redis has lost, and removes the messages that are obsolete. */
export const refillStreams = (streams: Streams, everyMs: number): LeaderLoop => ({
  name: 'refill-streams',
  everyMs,
  async perform({ worker }, { ledger }) {
    await reconcileStreams(ledger, streams, worker, everyMs);
    return false;
  },
});
