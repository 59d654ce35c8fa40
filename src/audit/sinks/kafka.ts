import { isIP } from 'node:net';
import type { SecureContextOptions } from 'node:tls';
import {
  compatibilityPartitioner,
  MultipleErrors,
  ProduceAcks,
  Producer,
  type SASLOptions,
} from '@platformatic/kafka';
import { SECOND } from '../../primitives/units.ts';
import { abortable } from '../../resilience/wait.ts';
import { type KafkaMessage, requestsOf, smaller } from './kafka-messages.ts';
import { reasonOf } from './reason.ts';
import type { Sink } from './sink.ts';

interface KafkaOptions {
  /** Each as `host:port`. */
  brokers: string[];
  topic: string;
  tls?: SecureContextOptions;
  sasl?: SASLOptions;
}

const TOO_LARGE = ['MESSAGE_TOO_LARGE', 'RECORD_LIST_TOO_LARGE'];

/** Delivers at least once. A producer lasts until its first failure, so nothing piles up behind a dead broker. */
export function kafkaSink(options: KafkaOptions): Sink {
  const { brokers, topic } = options;
  let kept: Producer | undefined;

  async function send(producer: Producer, request: KafkaMessage[]): Promise<void> {
    try {
      const messages = request.map((message) => ({ ...message, topic }));
      await producer.send({ messages, acks: ProduceAcks.ALL });
    } catch (error) {
      const isTooLarge = error instanceof MultipleErrors && TOO_LARGE.some((id) => error.findBy('apiId', id));
      const parts = isTooLarge && smaller(request);
      if (!parts) throw error;
      for (const part of parts) await send(producer, part);
    }
  }

  return {
    async write(blocks, signal) {
      signal.throwIfAborted();
      kept ??= producerFor(options);
      const producer = kept;
      try {
        for (const request of requestsOf(blocks.flatMap((block) => block.events)))
          await abortable(send(producer, request), signal);
      } catch (error) {
        if (kept === producer) kept = undefined;
        await hangUp(producer);
        signal.throwIfAborted();
        throw new Error(`Kafka at ${brokers.join(',')}, topic ${topic}: ${explain(error)}`);
      }
    },
    async close() {
      if (kept) await hangUp(kept);
    },
  };
}

/** A broker that wants TLS, a certificate or a user does not say so: it hangs up. */
const explain = (error: unknown) =>
  reasonOf(error).replace(
    /^Connection closed.*|.*\b(ECONNRESET|EPIPE)$/,
    'the broker closed the connection; if it is up, check the TLS and SASL settings',
  );

function producerFor({ brokers, tls, sasl }: KafkaOptions): Producer {
  const bootstrapBrokers = brokers.map((address) => {
    const { hostname, port } = new URL(`kafka://${address}`);
    return { host: hostname.replace(/^\[|\]$/g, ''), port: Number(port || 9092) };
  });
  const producer = new Producer<Buffer, Buffer, Buffer, Buffer>({
    clientId: 'cofferdam',
    bootstrapBrokers,
    tls,
    // Hosted brokers are told apart by the name in the handshake, which must not be an address.
    tlsServerName: tls && !bootstrapBrokers.some(({ host }) => isIP(host)),
    sasl,
    connectTimeout: 10 * SECOND,
    autocreateTopics: true,
    compression: 'gzip',
    // A key goes to the partition that Java's client would pick.
    partitioner: compatibilityPartitioner,
    // Enough to see a new topic get its leader. Anything longer is for the breaker.
    retries: 4,
    retryDelay: 250,
  });
  // The client listens for only a connection's first error, and a second would end the process.
  producer.connections.on('connecting', ({ connection }) => {
    connection.on('error', () => connection.socket.destroy());
  });
  return producer;
}

/** By itself, `close` waits until all has been sent, which to a frozen broker is never. */
function hangUp(producer: Producer): Promise<void> {
  const sockets = [...producer.connections].map(([, connection]) => connection.socket);
  const closed = producer.close();
  for (const socket of sockets) socket?.destroy();
  return closed;
}
