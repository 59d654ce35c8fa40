import type { Ledger, Topic } from '../../ledger/ledger.ts';
import { ackObsolete } from './ack-obsolete.ts';
import { MAX_STREAM_LENGTH } from './scripts.ts';
import { type Streams, topicName } from './streams.ts';

/**
 * Makes the streams match the ledger, whatever has happened to either. A message is stale if a consumer received it
 * `staleMs` ago and has neither acknowledged nor requeued it.
 */
export async function reconcileStreams(
  ledger: Ledger,
  streams: Streams,
  leaderId: string,
  staleMs: number,
): Promise<void> {
  // The ledger's topics come last, so that their counts of ready tasks are the ones that the map keeps.
  const topics = new Map<string, Topic & { ready?: number }>();
  for (const topic of [...(await streams.topics()), ...(await ledger.queues.topics())])
    topics.set(topicName(topic), topic);
  const liveWorkers = (await ledger.workers.list())
    .filter(({ silentMs }) => silentMs < 3 * staleMs)
    .map(({ report }) => report.id);

  for (const { ready = 0, ...topic } of topics.values()) {
    if (ready > 0) await streams.open(topic);
    // Requeue the stale messages whose tasks are still ready.
    const stale = await streams.reclaim(leaderId, topic, staleMs);
    await streams.nack(topic, await ackObsolete(ledger, streams, topic, stale));
    // Remove the obsolete messages at the head of the stream.
    await ackObsolete(ledger, streams, topic, await streams.oldest(topic));
    // Publish the messages that are missing.
    if ((await streams.length(topic)) < Math.min(ready, MAX_STREAM_LENGTH))
      await streams.publish(topic, await ledger.queues.readyIn(topic, MAX_STREAM_LENGTH));
    await streams.removeDeadConsumers(topic, liveWorkers);
  }
}
