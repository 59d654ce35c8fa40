import type { Ledger, Topic } from '../../ledger/ledger.ts';
import type { StreamMessage, Streams } from './streams.ts';

/**
 * Acknowledges the messages that the ledger has made needless, and gives the rest. A task that is running needs
 * none: should its attempt die, it is queued again and gets a new one. If the ledger fails, all stay as they are.
 */
export async function ackNeedless(ledger: Ledger, streams: Streams, topic: Topic, messages: StreamMessage[]) {
  if (messages.length === 0) return [];
  const ready = new Set(await ledger.queues.whichReady(messages.map(({ uid }) => uid)));
  await streams.ack(
    topic,
    messages.filter(({ uid }) => !ready.has(uid)),
  );
  return messages.filter(({ uid }) => ready.has(uid));
}
