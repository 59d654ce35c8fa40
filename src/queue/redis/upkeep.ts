import type { Ledger, Topic } from '../../ledger/ledger.ts';
import { MAX_LENGTH } from './scripts.ts';
import { ackNeedless } from './settle.ts';
import { nameOf, type Streams } from './streams.ts';

/**
 * Makes the streams match the ledger, whatever has happened to either: takes back what a consumer has held for
 * `staleMs`, trims what is needless, publishes what is missing, and removes the consumers of dead workers.
 */
export async function keepUp(ledger: Ledger, streams: Streams, self: string, staleMs: number): Promise<void> {
  const topics = new Map<string, Topic & { ready?: number }>();
  for (const topic of [...(await streams.topics()), ...(await ledger.queues.topics())])
    topics.set(nameOf(topic), topic);
  const living = (await ledger.workers.list())
    .filter(({ silentMs }) => silentMs < 3 * staleMs)
    .map(({ report }) => report.id);

  for (const { ready = 0, ...topic } of topics.values()) {
    if (ready > 0) await streams.open(topic);
    const stale = await streams.reclaim(self, topic, staleMs);
    await streams.nack(topic, await ackNeedless(ledger, streams, topic, stale));
    await ackNeedless(ledger, streams, topic, await streams.oldest(topic));
    if ((await streams.length(topic)) < Math.min(ready, MAX_LENGTH))
      await streams.publish(topic, await ledger.queues.readyIn(topic, MAX_LENGTH));
    await streams.keepConsumers(topic, living);
  }
}
