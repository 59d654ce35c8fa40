import type { Topic } from '../../ledger/ledger.ts';
import { messageOf } from '../../primitives/errors.ts';
import { MAX_BLOCK_MS, type RedisLink } from './link.ts';
import { ACK, CONSUMER_GROUP, NACK, PUBLISH, WITHDRAW } from './scripts.ts';

/** The most values or messages in one call. Redis does nothing else while it runs a script, so calls are kept short. */
const BATCH_SIZE = 1000;

export interface StreamMessage {
  /** The id that Redis gave the message. */
  id: string;
  /** The uid of the task that is ready. */
  uid: string;
}

/**
 * An entry that was deleted while it was pending (received but not acknowledged) comes without its fields, or as
 * null.
 */
type RawStreamEntry = [id: string, fields: string[] | null] | null;

const toMessages = (entries: RawStreamEntry[]): StreamMessage[] =>
  entries.flatMap((entry) => (entry ? { id: entry[0], uid: entry[1]?.[1] ?? '' } : []));

const toIdUidPairs = (messages: StreamMessage[]) => messages.flatMap(({ id, uid }) => [id, uid]);

/**
 * Names a topic, which is a task type plus a queue name. Neither can contain a colon, so the name can be split
 * again.
 */
export const topicName = ({ type, queue }: Topic) => `${type}:${queue}`;

/** The Redis streams: one for each topic, with a message for each ready task. All workers form one consumer group. */
export class Streams {
  readonly #link: RedisLink;
  readonly #prefix: string;

  constructor(link: RedisLink, prefix: string) {
    this.#link = link;
    this.#prefix = prefix;
  }

  /** Adds a message for each task that does not have one yet. */
  publish = (topic: Topic, uids: string[]) => this.#runInBatches(PUBLISH, topic, uids);

  /** Removes the messages of these tasks. */
  withdraw = (topic: Topic, uids: string[]) => this.#runInBatches(WITHDRAW, topic, uids);

  /** Removes messages for good. */
  ack = (topic: Topic, messages: StreamMessage[]) => this.#runInBatches(ACK, topic, toIdUidPairs(messages));

  /** Puts received messages back at the end of the stream, for any consumer. */
  nack = (topic: Topic, messages: StreamMessage[]) => this.#runInBatches(NACK, topic, toIdUidPairs(messages));

  /** Waits briefly for up to `count` new messages of each topic. If a stream is missing, it is created. */
  async receive(
    consumer: string,
    topics: Topic[],
    count: number,
    signal?: AbortSignal,
  ): Promise<[Topic, StreamMessage[]][]> {
    const keys = topics.map((topic) => this.keyOf(topic));
    // XREADGROUP takes all the keys and then an id for each. The id ">" asks for messages that nobody has received.
    const streamArgs = [...keys, ...keys.map(() => '>')];
    try {
      const found = (await this.#link.block(
        (redis) =>
          redis.xreadgroup(
            'GROUP',
            CONSUMER_GROUP,
            consumer,
            'COUNT',
            count,
            'BLOCK',
            MAX_BLOCK_MS,
            'STREAMS',
            ...streamArgs,
          ),
        signal,
      )) as [string, RawStreamEntry[]][] | null;
      return (found ?? []).map(([key, entries]) => [topics[keys.indexOf(key)] as Topic, toMessages(entries)]);
    } catch (error) {
      if (!/^(NOGROUP|UNBLOCKED)/.test(messageOf(error))) throw error;
      for (const topic of topics) await this.open(topic);
      return [];
    }
  }

  /** Takes over the messages that were received at least `idleMs` ago, and neither acknowledged nor put back. */
  async reclaim(consumer: string, topic: Topic, idleMs: number): Promise<StreamMessage[]> {
    const [, entries] = (await this.#link.call((redis) =>
      redis.xautoclaim(this.keyOf(topic), CONSUMER_GROUP, consumer, idleMs, '0', 'COUNT', BATCH_SIZE),
    )) as [string, RawStreamEntry[]];
    return toMessages(entries);
  }

  /** Reads a batch of messages from the head of the stream, without receiving them. */
  async oldest(topic: Topic): Promise<StreamMessage[]> {
    return toMessages(
      await this.#link.call((redis) => redis.xrange(this.keyOf(topic), '-', '+', 'COUNT', BATCH_SIZE)),
    );
  }

  length(topic: Topic): Promise<number> {
    return this.#link.call((redis) => redis.xlen(this.keyOf(topic)));
  }

  /**
   * Removes the consumers that are not live workers from the group. One that has pending messages stays until they
   * are reclaimed, because nobody could receive them again after its removal.
   */
  async removeDeadConsumers(topic: Topic, liveWorkers: string[]): Promise<void> {
    const key = this.keyOf(topic);
    const consumers = await this.#link.call((redis) => redis.xinfo('CONSUMERS', key, CONSUMER_GROUP));
    for (const [, name, , pending] of consumers as [string, string, string, number][]) {
      if (pending === 0 && !liveWorkers.includes(name))
        await this.#link.call((redis) => redis.xgroup('DELCONSUMER', key, CONSUMER_GROUP, name));
    }
  }

  /** Lists the topics that have a stream, and forgets the rest. A stream expires an hour after its last publish. */
  async topics(): Promise<Topic[]> {
    const topics: Topic[] = [];
    for (const name of await this.#link.call((redis) => redis.smembers(`${this.#prefix}:topics`))) {
      const [type = '', queue = ''] = name.split(':');
      if (await this.#link.call((redis) => redis.exists(this.keyOf({ type, queue }))))
        topics.push({ type, queue });
      else await this.#link.call((redis) => redis.srem(`${this.#prefix}:topics`, name));
    }
    return topics;
  }

  /** Creates the stream and its group, if either is missing. */
  async open(topic: Topic): Promise<void> {
    await this.#runScript(PUBLISH, topic, []);
  }

  /** Checks Redis with a write, because a server that is full or has become a replica still answers PING. */
  async ping(): Promise<void> {
    await this.#link.call((redis) => redis.set(`${this.#prefix}:ping`, 1, 'PX', MAX_BLOCK_MS));
  }

  keyOf(topic: Topic): string {
    return `${this.#prefix}:stream:${topicName(topic)}`;
  }

  async #runInBatches(script: string, topic: Topic, values: string[]): Promise<void> {
    for (let start = 0; start < values.length; start += BATCH_SIZE)
      await this.#runScript(script, topic, values.slice(start, start + BATCH_SIZE));
  }

  #runScript(script: string, topic: Topic, values: string[]): Promise<unknown> {
    const keys = [this.keyOf(topic), `${this.#prefix}:live:${topicName(topic)}`, `${this.#prefix}:topics`];
    return this.#link.call((redis) => redis.eval(script, keys.length, ...keys, topicName(topic), ...values));
  }
}
