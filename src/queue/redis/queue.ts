import { setTimeout as sleep } from 'node:timers/promises';
import type { Ledger, Topic } from '../../ledger/ledger.ts';
import { MINUTE } from '../../primitives/units.ts';
import { abortable } from '../../resilience/wait.ts';
import { type Consumer, passOn, type TaskQueue } from '../queue.ts';
import { BLOCK } from './link.ts';
import { Outbox } from './outbox.ts';
import { ackNeedless } from './settle.ts';
import { nameOf, type Streams } from './streams.ts';

const MAX_RECEIVE = 100;
const MAX_TOPICS = 256;
/** How long a worker goes on reading the stream of a topic that it has heard nothing of. */
const FORGET = 10 * MINUTE;

/**
 * A message wakes one worker with room, where the ledger's own news would wake them all. That worker claims from
 * the ledger, in the ledger's order, so the task that it gets may not be the one that the message names. It then
 * acknowledges the messages that are needless, and puts the rest back.
 *
 * For a stream that it is not reading, whatever the reason, a worker heeds the ledger's news. So no work waits
 * on Redis.
 */
export class StreamsQueue implements TaskQueue {
  readonly #ledger: Ledger;
  readonly #streams: Streams;
  readonly #outbox: Outbox;
  readonly #topics = new Map<string, { topic: Topic; heardAt: number; restsUntil: number }>();
  #reading = new Set<string>();
  #isUp = true;

  constructor(ledger: Ledger, streams: Streams) {
    this.#ledger = ledger;
    this.#streams = streams;
    this.#outbox = new Outbox(streams);
    ledger.watch((change) => {
      if (change.isRemote) return;
      if (change.kind === 'ready') this.#outbox.note(change, change.uid, true);
      if (change.kind === 'started') this.#outbox.note(change.task, change.uid, false);
    });
  }

  peek: TaskQueue['peek'] = async (type) => {
    const found = await this.#ledger.claims.peek(type);
    for (const { queue } of found.lanes) this.#hearOf({ type, queue });
    return found;
  };

  claim: TaskQueue['claim'] = (type, demand, lease) => this.#ledger.claims.claim(type, demand, lease);

  async deliver(taker: Consumer, signal: AbortSignal): Promise<void> {
    const unwatch = this.#ledger.watch((change) => {
      if (change.kind === 'ready') {
        if (taker.room(change) > 0) this.#hearOf(change);
        if (change.isRemote && this.#reading.has(nameOf(change))) return;
      }
      passOn(change, taker);
    });
    while (!signal.aborted) {
      const hasRead = await this.#receive(taker, signal).catch(() => void taker.look());
      if (!hasRead) await sleep(BLOCK, undefined, { signal }).catch(() => {});
    }
    unwatch();
  }

  /** While this fails, nothing can be published, so no stream is read. */
  async ping(): Promise<void> {
    try {
      await this.#streams.ping();
      this.#isUp = true;
    } catch (error) {
      this.#isUp = false;
      throw error;
    }
  }

  flushed(): Promise<void> {
    return this.#outbox.flushed();
  }

  #hearOf({ type, queue }: Topic): void {
    const name = nameOf({ type, queue });
    const known = this.#topics.get(name);
    if (known) known.heardAt = performance.now();
    else if (this.#topics.size < MAX_TOPICS)
      this.#topics.set(name, { topic: { type, queue }, heardAt: performance.now(), restsUntil: 0 });
  }

  /** Gives whether there was a stream to read. */
  async #receive(taker: Consumer, signal: AbortSignal): Promise<boolean> {
    const now = performance.now();
    for (const [name, { heardAt }] of this.#topics) if (now - heardAt > FORGET) this.#topics.delete(name);
    const topics = [...this.#topics.values()]
      .filter(({ topic, restsUntil }) => restsUntil <= now && taker.room(topic) > 0)
      .map(({ topic }) => topic);
    if (topics.length === 0 || !this.#isUp) return false;

    const count = Math.min(MAX_RECEIVE, ...topics.map((topic) => taker.room(topic)));
    this.#reading = new Set(topics.map(nameOf));
    const received = await this.#streams
      .receive(taker.id, topics, count, signal)
      .finally(() => this.#reading.clear());
    await abortable(Promise.all(received.map(([{ type }]) => taker.look(type))), signal);

    for (const [topic, messages] of received) {
      const untaken = await ackNeedless(this.#ledger, this.#streams, topic, messages);
      await this.#streams.nack(topic, untaken);
      // Or it would get them straight back, and no other worker would.
      const known = this.#topics.get(nameOf(topic));
      if (known && untaken.length > 0) known.restsUntil = performance.now() + BLOCK;
    }
    return true;
  }
}
