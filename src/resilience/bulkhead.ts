import { checkCounts } from './options.ts';
import { WaitQueue, type WaitQueueOptions, type WaitQueueStats } from './wait-queue.ts';

export interface BulkheadOptions extends WaitQueueOptions {
  /** Calls at once (20). */
  slots?: number;
}

export interface BulkheadStats extends WaitQueueStats {
  slots: number;
  active: number;
}

/** Bounds the calls in flight to one dependency, so that a slow one cannot tie up everything else. */
export class Bulkhead {
  readonly #slots: number;
  readonly #line: WaitQueue;
  #active = 0;

  constructor({ slots = 20, ...line }: BulkheadOptions = {}) {
    checkCounts({ slots }, 1);
    this.#slots = slots;
    this.#line = new WaitQueue(line);
  }

  /** Rejects with `OverloadedError` if too many are waiting, or no slot comes free in time. */
  async run<T>(call: () => Promise<T>, { signal }: { signal?: AbortSignal } = {}): Promise<T> {
    signal?.throwIfAborted();
    if (this.#active < this.#slots) {
      this.#active++;
      this.#line.counts.admitted++;
    } else {
      await this.#line.join(signal);
    }
    try {
      signal?.throwIfAborted();
      return await call();
    } finally {
      // The slot passes straight to the next in line, so that no newcomer can slip in between.
      if (!this.#line.admitNext()) this.#active--;
    }
  }

  stats(): BulkheadStats {
    return { ...this.#line.stats(), slots: this.#slots, active: this.#active };
  }
}
