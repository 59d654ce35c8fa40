import { checkCounts } from './options.ts';
import { WaitQueue, type WaitQueueOptions, type WaitQueueStats } from './wait-queue.ts';

/** Says how many calls a bulkhead runs, and how many may wait. */
export interface BulkheadOptions extends WaitQueueOptions {
  /** How many calls may run at once. The default is 20. */
  slots?: number;
}

/** The state of a bulkhead, and its counts since it was created. */
export interface BulkheadStats extends WaitQueueStats {
  /** How many calls may run at once. */
  slots: number;
  /** How many calls are running. */
  active: number;
}

/** Bounds the calls in flight to one dependency, so that a slow one cannot tie up everything else. */
export class Bulkhead {
  readonly #slots: number;
  readonly #waitQueue: WaitQueue;
  #active = 0;

  /**
   * Creates a bulkhead with all slots free.
   *
   * @throws A `RangeError` if an option is out of range.
   */
  constructor({ slots = 20, ...waitOptions }: BulkheadOptions = {}) {
    checkCounts({ slots }, 1);
    this.#slots = slots;
    this.#waitQueue = new WaitQueue(waitOptions);
  }

  /**
   * Makes a call as soon as a slot is free. Callers are served in the order of their arrival.
   *
   * @throws An `OverloadedError` if too many callers are waiting or no slot comes free in time, the signal's reason
   * if it aborts before the call starts, or whatever `call` throws.
   */
  async run<T>(
    call: () => Promise<T>,
    {
      signal,
    }: {
      /** Aborts the wait for a slot. */
      signal?: AbortSignal;
    } = {},
  ): Promise<T> {
    signal?.throwIfAborted();
    if (this.#active < this.#slots) {
      this.#active++;
      this.#waitQueue.counts.admitted++;
    } else {
      await this.#waitQueue.join(signal);
    }
    try {
      signal?.throwIfAborted();
      return await call();
    } finally {
      // The slot passes straight to the next waiter, so that no newcomer can slip in between.
      if (!this.#waitQueue.admitNext()) this.#active--;
    }
  }

  /** Returns the current state and counts. */
  stats(): BulkheadStats {
    return { ...this.#waitQueue.stats(), slots: this.#slots, active: this.#active };
  }
}
