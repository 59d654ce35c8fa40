import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Topic } from '../../ledger/ledger.ts';
import { MAX_LENGTH } from './scripts.ts';
import { nameOf, type Streams } from './streams.ts';

/** These bound a batch to a few MiB, as the length of a topic's name and of a uid is bounded too. */
const MAX_TOPICS = 1000;
const MAX_UIDS = 10 * MAX_LENGTH;

/**
 * Brings the streams into line with this process's commits, in batches, and holds up none of them. What cannot
 * be sent is dropped: the leader's refill makes up for it.
 */
export class Outbox {
  readonly #streams: Streams;
  /** For each uid, whether it is ready. */
  #unsent = new Map<string, { topic: Topic; uids: Map<string, boolean> }>();
  #unsentUids = 0;
  #sending?: Promise<void>;

  constructor(streams: Streams) {
    this.#streams = streams;
  }

  note({ type, queue }: Topic, uid: string, isReady: boolean): void {
    const topic = { type, queue };
    if (this.#unsentUids >= MAX_UIDS) return;
    if (this.#unsent.size >= MAX_TOPICS && !this.#unsent.has(nameOf(topic))) return;
    const batch = this.#unsent.get(nameOf(topic)) ?? { topic, uids: new Map() };
    this.#unsent.set(nameOf(topic), batch);
    if (batch.uids.size < 2 * MAX_LENGTH) {
      batch.uids.set(uid, isReady);
      this.#unsentUids++;
    }
    this.#sending ??= this.#send();
  }

  /** Resolves when all that was noted has been sent or dropped. */
  async flushed(): Promise<void> {
    await this.#sending;
  }

  async #send(): Promise<void> {
    while (this.#unsent.size > 0) {
      await nextTurn();
      const batches = [...this.#unsent.values()];
      this.#unsent = new Map();
      this.#unsentUids = 0;
      await Promise.allSettled(
        batches.flatMap(({ topic, uids }) => {
          const those = (isReady: boolean) => [...uids.keys()].filter((uid) => uids.get(uid) === isReady);
          return [this.#streams.withdraw(topic, those(false)), this.#streams.publish(topic, those(true))];
        }),
      );
    }
    this.#sending = undefined;
  }
}
