import { setTimeout as sleep } from 'node:timers/promises';
import type { Ledger, Topic } from '../../ledger/ledger.ts';
import { MINUTE } from '../../primitives/units.ts';
import { abortable } from '../../resilience/wait.ts';
import { type Consumer, notifyConsumer, type TaskQueue } from '../queue.ts';
import { ackObsolete } from './ack-obsolete.ts';
import { MAX_BLOCK_MS } from './link.ts';
import { Outbox } from './outbox.ts';
import { type Streams, topicName } from './streams.ts';

const MAX_MESSAGES_PER_READ = 100;
const MAX_TOPICS = 256;
/**
 * A topic is a task type plus a queue name. A worker stops reading a topic's stream when it has seen no task of
 * that topic for this long.
 */
const FORGET_TOPIC_AFTER_MS = 10 * MINUTE;

interface TrackedTopic {
  topic: Topic;
  /** When this worker last saw a task of the topic, as a `performance.now()` time. */
  lastSeenAt: number;
  /** The worker does not read the topic's stream before this time. */
  pausedUntil: number;
}

/**
 * The queue that is used with Redis. Without Redis, the ledger wakes every worker for each new task, and they all
 * compete for it. A message in a Redis stream wakes only one worker, which has a free slot.
 *
 * 1. When a commit makes a task ready, the process that committed publishes the task's uid to the stream of its
 *    topic, which is its type and queue (`Outbox`).
 * 2. Each worker reads the streams of the topics for which it has free slots.
 * 3. A worker that receives a message claims from the ledger, in the ledger's order. The task that it gets may not
 *    be the task that the message names.
 * 4. The worker acknowledges the messages whose tasks are no longer ready, and puts the others back.
 * 5. The leader regularly repairs the streams from the ledger (`reconcileStreams`).
 *
 * The ledger stays the only source of truth, because a message is only a hint to ask the ledger. It holds no spec and grants
 * no claim, so a duplicate or obsolete message cannot start a task twice. A lost message loses no task: the task is
 * still in the ledger, and step 5 publishes it again. And whenever a worker is not reading a stream, for example
 * because Redis is down, it acts on the ledger's notifications instead. So Redis can be emptied at any moment.
 */
export class StreamsQueue implements TaskQueue {
  readonly #ledger: Ledger;
  readonly #streams: Streams;
  readonly #outbox: Outbox;
  readonly #topics = new Map<string, TrackedTopic>();
  #topicsBeingRead = new Set<string>();
  #isRedisUp = true;

  constructor(ledger: Ledger, streams: Streams) {
    this.#ledger = ledger;
    this.#streams = streams;
    this.#outbox = new Outbox(streams);
    ledger.watch((change) => {
      // Each process publishes only the changes that it committed itself.
      if (change.isRemote) return;
      if (change.kind === 'ready') this.#outbox.markReady(change, change.uid);
      if (change.kind === 'started') this.#outbox.markStarted(change.task, change.uid);
    });
  }

  peek: TaskQueue['peek'] = async (type, filter, tenants) => {
    const found = await this.#ledger.claims.peek(type, filter, tenants);
    for (const { queue } of found.lanes) this.#trackTopic({ type, queue });
    return found;
  };

  claim: TaskQueue['claim'] = (type, request, terms) => this.#ledger.claims.claim(type, request, terms);

  joinCommits: TaskQueue['joinCommits'] = (joiner) => this.#ledger.claims.joinCommits(joiner);

  async deliver(consumer: Consumer, signal: AbortSignal): Promise<void> {
    const unwatch = this.#ledger.watch((change) => {
      if (change.kind === 'ready') {
        if (consumer.freeSlots(change) > 0) this.#trackTopic(change);
        // The process that committed this change publishes a message, which will wake one of the stream's readers.
        if (change.isRemote && this.#topicsBeingRead.has(topicName(change))) return;
      }
      notifyConsumer(change, consumer);
    });
    while (!signal.aborted) {
      const hadStreamToRead = await this.#receive(consumer, signal).catch(() => {
        // Notifications were ignored during the read that failed, so the worker checks the ledger for every type.
        consumer.claimTasks();
        return false;
      });
      if (!hadStreamToRead) await sleep(MAX_BLOCK_MS, undefined, { signal }).catch(() => {});
    }
    unwatch();
  }

  /** Checks that Redis accepts writes. While it does not, nothing can be published, so no stream is read. */
  async ping(): Promise<void> {
    try {
      await this.#streams.ping();
      this.#isRedisUp = true;
    } catch (error) {
      this.#isRedisUp = false;
      throw error;
    }
  }

  /** Resolves when every change so far has been sent to Redis or dropped. */
  flushed(): Promise<void> {
    return this.#outbox.flushed();
  }

  #trackTopic({ type, queue }: Topic): void {
    const name = topicName({ type, queue });
    const tracked = this.#topics.get(name);
    if (tracked) tracked.lastSeenAt = performance.now();
    else if (this.#topics.size < MAX_TOPICS)
      this.#topics.set(name, { topic: { type, queue }, lastSeenAt: performance.now(), pausedUntil: 0 });
  }

  /** Reads the streams once and handles their messages. Returns false if there was no stream to read. */
  async #receive(consumer: Consumer, signal: AbortSignal): Promise<boolean> {
    const now = performance.now();
    for (const [name, { lastSeenAt }] of this.#topics)
      if (now - lastSeenAt > FORGET_TOPIC_AFTER_MS) this.#topics.delete(name);
    const topics = [...this.#topics.values()]
      .filter(({ topic, pausedUntil }) => pausedUntil <= now && consumer.freeSlots(topic) > 0)
      .map(({ topic }) => topic);
    if (topics.length === 0 || !this.#isRedisUp) return false;

    const count = Math.min(MAX_MESSAGES_PER_READ, ...topics.map((topic) => consumer.freeSlots(topic)));
    this.#topicsBeingRead = new Set(topics.map(topicName));
    const received = await this.#streams
      .receive(consumer.id, topics, count, signal)
      .finally(() => this.#topicsBeingRead.clear());
    await abortable(Promise.all(received.map(([{ type }]) => consumer.claimTasks(type))), signal);

    for (const [topic, messages] of received) {
      const stillReady = await ackObsolete(this.#ledger, this.#streams, topic, messages);
      await this.#streams.nack(topic, stillReady);
      // This worker did not claim these tasks. It pauses so that another worker receives their messages next.
      const tracked = this.#topics.get(topicName(topic));
      if (tracked && stillReady.length > 0) tracked.pausedUntil = performance.now() + MAX_BLOCK_MS;
    }
    return true;
  }
}
