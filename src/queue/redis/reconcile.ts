import type { Ledger, Topic } from '../../ledger/ledger.ts';
import { ackObsolete } from './ack-obsolete.ts';
import { MAX_STREAM_LENGTH } from './scripts.ts';
import { type Streams, topicName } from './streams.ts';

/**
 * Makes the Redis streams match the ledger, whatever has happened to either. Each topic, a task type plus a queue
 * name, has a stream with a message for each ready task. Two kinds of message need repair:
 *
 * - An abandoned message was received by a worker at least `abandonedAfterMs` ago, and has been neither
 *   acknowledged nor put back.
 * - An obsolete message names a task that is no longer ready.
 */
export async function reconcileStreams(
  ledger: Ledger,
  streams: Streams,
  leaderId: string,
  abandonedAfterMs: number,
): Promise<void> {
  // The ledger's topics come last, so that their counts of ready tasks are the ones that the map keeps.
  const topics = new Map<string, Topic & { ready?: number }>();
  for (const topic of [...(await streams.topics()), ...(await ledger.queues.topics())])
    topics.set(topicName(topic), topic);
  const liveWorkers = (await ledger.workers.list())
    .filter(({ silentMs }) => silentMs < 3 * abandonedAfterMs)
    .map(({ report }) => report.id);

  for (const { ready = 0, ...topic } of topics.values()) {
    if (ready > 0) await streams.open(topic);
    // Put back the abandoned messages whose tasks are still ready, and remove the other abandoned ones.
    const abandoned = await streams.reclaim(leaderId, topic, abandonedAfterMs);
    const stillReady = await ackObsolete(ledger, streams, topic, abandoned);
    await streams.nack(topic, stillReady);
    // Remove the obsolete messages at the head of the stream.
    await ackObsolete(ledger, streams, topic, await streams.oldest(topic));
    // Publish the messages that are missing.
    if ((await streams.length(topic)) < Math.min(ready, MAX_STREAM_LENGTH))
      await streams.publish(topic, await ledger.queues.readyIn(topic, MAX_STREAM_LENGTH));
    await streams.removeDeadConsumers(topic, liveWorkers);
  }
}
