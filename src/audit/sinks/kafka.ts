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
import { batchIntoRequests, type KafkaMessage, shrinkRequest } from './kafka-messages.ts';
import { rootCauseOf } from './root-cause.ts';
import type { Sink } from './sink.ts';

interface KafkaOptions {
  /** The brokers' addresses, each as `host:port`. */
  brokers: string[];
  topic: string;
  tls?: SecureContextOptions;
  sasl?: SASLOptions;
}

const TOO_LARGE_ERRORS = ['MESSAGE_TOO_LARGE', 'RECORD_LIST_TOO_LARGE'];

/**
 * Creates a sink that copies the audit log to a Kafka topic, and delivers each event at least once. A producer is
 * discarded at its first failure, so no messages pile up behind a broker that is down.
 */
export function kafkaSink(options: KafkaOptions): Sink {
  const { brokers, topic } = options;
  let currentProducer: Producer | undefined;

  async function send(producer: Producer, request: KafkaMessage[]): Promise<void> {
    try {
      const messages = request.map((message) => ({ ...message, topic }));
      await producer.send({ messages, acks: ProduceAcks.ALL });
    } catch (error) {
      const isTooLarge =
        error instanceof MultipleErrors && TOO_LARGE_ERRORS.some((id) => error.findBy('apiId', id));
      const parts = isTooLarge && shrinkRequest(request);
      if (!parts) throw error;
      for (const part of parts) await send(producer, part);
    }
  }

  return {
    async write(blocks, signal) {
      signal.throwIfAborted();
      currentProducer ??= createProducer(options);
      const producer = currentProducer;
      try {
        for (const request of batchIntoRequests(blocks.flatMap((block) => block.events)))
          await abortable(send(producer, request), signal);
      } catch (error) {
        if (currentProducer === producer) currentProducer = undefined;
        await closeProducer(producer);
        signal.throwIfAborted();
        throw new Error(`Kafka at ${brokers.join(',')}, topic ${topic}: ${describeKafkaError(error)}`);
      }
    },
    async close() {
      if (currentProducer) await closeProducer(currentProducer);
    },
  };
}

/**
 * Describes an error. A broker that requires TLS, a certificate or a login just closes the connection, so the
 * message for a closed connection suggests those causes.
 */
const describeKafkaError = (error: unknown) =>
  rootCauseOf(error).replace(
    /^Connection closed.*|.*\b(ECONNRESET|EPIPE)$/,
    'the broker closed the connection; if it is up, check the TLS and SASL settings',
  );

function createProducer({ brokers, tls, sasl }: KafkaOptions): Producer {
  const bootstrapBrokers = brokers.map((address) => {
    const { hostname, port } = new URL(`kafka://${address}`);
    return { host: hostname.replace(/^\[|\]$/g, ''), port: Number(port || 9092) };
  });
  const producer = new Producer<Buffer, Buffer, Buffer, Buffer>({
    clientId: 'cofferdam',
    bootstrapBrokers,
    tls,
    // Send the broker's name in the TLS handshake (SNI), which hosted brokers need. An IP address is not allowed
    // there.
    tlsServerName: tls && !bootstrapBrokers.some(({ host }) => isIP(host)),
    sasl,
    connectTimeout: 10 * SECOND,
    autocreateTopics: true,
    compression: 'gzip',
    // A key goes to the partition that Java's client would pick.
    partitioner: compatibilityPartitioner,
    // These retries last long enough for Kafka to elect a leader for a new topic. Longer outages are left to the
    // sink's circuit breaker.
    retries: 4,
    retryDelay: 250,
  });
  // The client listens for only a connection's first error, and a second would end the process.
  producer.connections.on('connecting', ({ connection }) => {
    connection.on('error', () => connection.socket.destroy());
  });
  return producer;
}

/**
 * `close` alone waits until everything has been sent, which never happens with a frozen broker. So the sockets are
 * destroyed too.
 */
function closeProducer(producer: Producer): Promise<void> {
  const sockets = [...producer.connections].map(([, connection]) => connection.socket);
  const closed = producer.close();
  for (const socket of sockets) socket?.destroy();
  return closed;
}
