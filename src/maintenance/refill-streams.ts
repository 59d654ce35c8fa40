import type { LeaderLoop } from '../ledger/leader-loop.ts';
import type { Streams } from '../queue/redis/streams.ts';
import { keepUp } from '../queue/redis/upkeep.ts';

/** Rebuilds what Redis has lost, and clears out what it no longer needs. */
export const refillStreams = (streams: Streams, everyMs: number): LeaderLoop => ({
  name: 'refill-streams',
  everyMs,
  async perform({ worker }, { ledger }) {
    await keepUp(ledger, streams, worker, everyMs);
    return false;
  },
});
