import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Topic } from '../../ledger/ledger.ts';
import { MAX_STREAM_LENGTH } from './scripts.ts';
import { type Streams, topicName } from './streams.ts';

/**
 * A topic is a task type plus a queue name, and has one Redis stream. Topic names and task uids have a maximum
 * length, so these limits keep the unsent changes within a few MiB.
 */
const MAX_TOPICS = 1000;
const MAX_UIDS = 100 * MAX_STREAM_LENGTH;
const MAX_UIDS_PER_TOPIC = 2 * MAX_STREAM_LENGTH;

/**
 * Sends this process's changes to the streams, in batches and in the background, so that no commit waits for Redis.
 * A change that does not fit or cannot be sent is dropped. The leader's `reconcileStreams` repairs the stream later.
 */
export class Outbox {
  readonly #streams: Streams;
  /** The changes to send, by topic name. Each uid maps to whether its task is ready. */
  #unsent = new Map<string, { topic: Topic; uids: Map<string, boolean> }>();
  #unsentCount = 0;
  #sending?: Promise<void>;

  constructor(streams: Streams) {
    this.#streams = streams;
  }

  /** Queues a message for a task that has become ready. */
  markReady(topic: Topic, uid: string): void {
    this.enqueue(topic, uid, true);
  }

  /** Queues the removal of the message of a task that has started. */
  markStarted(topic: Topic, uid: string): void {
    this.enqueue(topic, uid, false);
  }

  /** Queues a change: a task that is ready gets a message, and any other task loses its message. */
  enqueue({ type, queue }: Topic, uid: string, isReady: boolean): void {
    const topic = { type, queue };
    const name = topicName(topic);
    if (this.#unsentCount >= MAX_UIDS) return;
    if (this.#unsent.size >= MAX_TOPICS && !this.#unsent.has(name)) return;
    const batch = this.#unsent.get(name) ?? { topic, uids: new Map() };
    this.#unsent.set(name, batch);
    if (batch.uids.size < MAX_UIDS_PER_TOPIC) {
      batch.uids.set(uid, isReady);
      this.#unsentCount++;
    }
    this.#sending ??= this.#send();
  }

  /** Resolves when every queued change has been sent or dropped. */
  async flushed(): Promise<void> {
    await this.#sending;
  }

  async #send(): Promise<void> {
    while (this.#unsent.size > 0) {
      // Waiting a turn lets all the changes of one commit go out together.
      await nextTurn();
      const batches = [...this.#unsent.values()];
      this.#unsent = new Map();
      this.#unsentCount = 0;
      await Promise.allSettled(
        batches.flatMap(({ topic, uids }) => {
          const ready = [...uids.keys()].filter((uid) => uids.get(uid));
          const notReady = [...uids.keys()].filter((uid) => !uids.get(uid));
          return [this.#streams.withdraw(topic, notReady), this.#streams.publish(topic, ready)];
        }),
      );
    }
    this.#sending = undefined;
  }
}
