import type { LeaderLoop } from '../ledger/leader-loop.ts';
import { reconcileStreams } from '../queue/redis/reconcile.ts';
import type { Streams } from '../queue/redis/streams.ts';

/**
 * Repairs the Redis streams, which should have a message for each ready task. It publishes the messages that Redis
 * has lost, and removes those whose tasks are no longer ready.
 */
export const refillStreams = (streams: Streams, everyMs: number): LeaderLoop => ({
  name: 'refill-streams',
  everyMs,
  async perform({ worker }, { ledger }) {
    await reconcileStreams(ledger, streams, worker, everyMs);
    return false;
  },
});
