import type { Topic } from '../../ledger/ledger.ts';
import { messageOf } from '../../primitives/errors.ts';
import { BLOCK, type RedisLink } from './link.ts';
import { ACK, GROUP, NACK, PUBLISH, WITHDRAW } from './scripts.ts';

/** For one call, so that no script holds the server for long. */
const BATCH = 1000;

export interface StreamMessage {
  id: string;
  uid: string;
}

/** An entry that was deleted while it was pending comes without its fields, or as nothing at all. */
type RawStreamEntry = [id: string, fields: string[] | null] | null;

const toMessages = (entries: RawStreamEntry[]): StreamMessage[] =>
  entries.flatMap((entry) => (entry ? { id: entry[0], uid: entry[1]?.[1] ?? '' } : []));

/** No name holds a colon. */
export const nameOf = ({ type, queue }: Topic) => `${type}:${queue}`;

/** One stream for each topic, with one message for each task that is ready, and one group of all workers. */
export class Streams {
  readonly #link: RedisLink;
  readonly #prefix: string;

  constructor(link: RedisLink, prefix: string) {
    this.#link = link;
    this.#prefix = prefix;
  }

  /** A task that has a message gets no second. */
  publish = (topic: Topic, uids: string[]) => this.#script(PUBLISH, topic, uids);
  withdraw = (topic: Topic, uids: string[]) => this.#script(WITHDRAW, topic, uids);
  ack = (topic: Topic, messages: StreamMessage[]) =>
    this.#script(
      ACK,
      topic,
      messages.flatMap(({ id, uid }) => [id, uid]),
    );
  nack = (topic: Topic, messages: StreamMessage[]) =>
    this.#script(
      NACK,
      topic,
      messages.flatMap(({ id, uid }) => [id, uid]),
    );

  /** Waits a moment for up to `count` new messages of each topic. A stream that is missing is made. */
  async receive(
    consumer: string,
    topics: Topic[],
    count: number,
    signal?: AbortSignal,
  ): Promise<[Topic, StreamMessage[]][]> {
    const keys = topics.map((topic) => this.keyOf(topic));
    const unread = [...keys, ...keys.map(() => '>')];
    try {
      const found = (await this.#link.block(
        (redis) =>
          redis.xreadgroup('GROUP', GROUP, consumer, 'COUNT', count, 'BLOCK', BLOCK, 'STREAMS', ...unread),
        signal,
      )) as [string, RawStreamEntry[]][] | null;
      return (found ?? []).map(([key, entries]) => [topics[keys.indexOf(key)] as Topic, toMessages(entries)]);
    } catch (error) {
      if (!/^(NOGROUP|UNBLOCKED)/.test(messageOf(error))) throw error;
      for (const topic of topics) await this.open(topic);
      return [];
    }
  }

  /** Takes over what was received `idleMs` ago, and neither acknowledged nor put back. */
  async reclaim(consumer: string, topic: Topic, idleMs: number): Promise<StreamMessage[]> {
    const [, entries] = (await this.#link.call((redis) =>
      redis.xautoclaim(this.keyOf(topic), GROUP, consumer, idleMs, '0', 'COUNT', BATCH),
    )) as [string, RawStreamEntry[]];
    return toMessages(entries);
  }

  async oldest(topic: Topic): Promise<StreamMessage[]> {
    return toMessages(
      await this.#link.call((redis) => redis.xrange(this.keyOf(topic), '-', '+', 'COUNT', BATCH)),
    );
  }

  length(topic: Topic): Promise<number> {
    return this.#link.call((redis) => redis.xlen(this.keyOf(topic)));
  }

  /** One that has messages pending stays until they are reclaimed, or they would be left to no one. */
  async keepConsumers(topic: Topic, living: string[]): Promise<void> {
    const key = this.keyOf(topic);
    const consumers = await this.#link.call((redis) => redis.xinfo('CONSUMERS', key, GROUP));
    for (const [, name, , pending] of consumers as [string, string, string, number][]) {
      if (pending === 0 && !living.includes(name))
        await this.#link.call((redis) => redis.xgroup('DELCONSUMER', key, GROUP, name));
    }
  }

  /** Those that have a stream. One expires when nothing has been published to it for an hour. */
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

  /** Makes the stream and its group, if either is missing. */
  async open(topic: Topic): Promise<void> {
    await this.#evaluate(PUBLISH, topic, []);
  }

  /** A write, since a server that is full or has become a replica still answers PING. */
  async ping(): Promise<void> {
    await this.#link.call((redis) => redis.set(`${this.#prefix}:ping`, 1, 'PX', BLOCK));
  }

  keyOf(topic: Topic): string {
    return `${this.#prefix}:stream:${nameOf(topic)}`;
  }

  async #script(script: string, topic: Topic, values: string[]): Promise<void> {
    for (let at = 0; at < values.length; at += BATCH)
      await this.#evaluate(script, topic, values.slice(at, at + BATCH));
  }

  #evaluate(script: string, topic: Topic, values: string[]): Promise<unknown> {
    const keys = [this.keyOf(topic), `${this.#prefix}:live:${nameOf(topic)}`, `${this.#prefix}:topics`];
    return this.#link.call((redis) => redis.eval(script, keys.length, ...keys, nameOf(topic), ...values));
  }
}
