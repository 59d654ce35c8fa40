import type { Ledger, Topic } from '../../ledger/ledger.ts';
import type { StreamMessage, Streams } from './streams.ts';

/**
 * Acknowledges, and so removes, the obsolete messages: those whose tasks are no longer ready in the ledger. It
 * returns the other messages. A running task needs no message, because it gets a new one if it is queued again. If
 * the ledger cannot be read, this rejects and acknowledges nothing.
 */
export async function ackObsolete(
  ledger: Ledger,
  streams: Streams,
  topic: Topic,
  messages: StreamMessage[],
): Promise<StreamMessage[]> {
  if (messages.length === 0) return [];
  const ready = new Set(await ledger.queues.whichReady(messages.map(({ uid }) => uid)));
  const obsolete = messages.filter(({ uid }) => !ready.has(uid));
  await streams.ack(topic, obsolete);
  return messages.filter(({ uid }) => ready.has(uid));
}
