import { OverloadedError } from './errors.ts';
import { checkCounts, checkDurations } from './options.ts';

/** Bounds the callers that wait at a bulkhead or a rate limiter. */
export interface WaitQueueOptions {
  /** The name of the dependency in errors and statistics. The default is `the dependency`. */
  name?: string;
  /** How many callers may wait at once. The default is 100. */
  maxWaiters?: number;
  /** How long each caller may wait. The default is 30,000. */
  maxWaitMs?: number;
}

/** The counts that a bulkhead and a rate limiter have in common. */
export interface WaitQueueStats {
  /** The name of the dependency. */
  name: string;
  /** How many callers are waiting now. */
  waiting: number;
  /** How many calls have been admitted. */
  admitted: number;
  /** How many calls have been refused. */
  rejections: number;
  /** The sum of all finished waits, however they ended. */
  waitedMs: number;
}

/**
 * Holds the callers that wait at a bulkhead or a rate limiter, in the order of their arrival. Both their number and
 * their wait are bounded.
 */
export class WaitQueue {
  readonly counts = { admitted: 0, rejections: 0, waitedMs: 0 };
  readonly #waiters = new Set<() => void>();
  readonly #options: Required<WaitQueueOptions>;

  constructor({ name = 'the dependency', maxWaiters = 100, maxWaitMs = 30_000 }: WaitQueueOptions) {
    checkCounts({ maxWaiters }, 0);
    checkDurations({ maxWaitMs });
    this.#options = { name, maxWaiters, maxWaitMs };
  }

  get length(): number {
    return this.#waiters.size;
  }

  /** Resolves when `admitNext` reaches this caller. `onGiveUp` runs if the caller aborts or times out before that. */
  join(signal?: AbortSignal, onGiveUp?: () => void): Promise<void> {
    const { maxWaiters, maxWaitMs } = this.#options;
    if (this.length >= maxWaiters) return Promise.reject(this.#refuse(`${maxWaiters} calls are waiting`));
    const since = performance.now();
    return new Promise((resolve, reject) => {
      const leave = () => {
        this.#waiters.delete(admit);
        this.counts.waitedMs += performance.now() - since;
        clearTimeout(timer);
        signal?.removeEventListener('abort', abort);
      };
      const admit = () => {
        leave();
        this.counts.admitted++;
        resolve();
      };
      const giveUp = (reason: unknown) => {
        leave();
        onGiveUp?.();
        reject(reason);
      };
      const abort = () => giveUp(signal?.reason);
      const timer = setTimeout(() => giveUp(this.#refuse(`no turn came within ${maxWaitMs}ms`)), maxWaitMs);
      signal?.addEventListener('abort', abort);
      this.#waiters.add(admit);
    });
  }

  /** Admits the caller who has waited longest, and returns whether there was one. */
  admitNext(): boolean {
    const [admit] = this.#waiters;
    admit?.();
    return admit !== undefined;
  }

  stats(): WaitQueueStats {
    return { name: this.#options.name, waiting: this.length, ...this.counts };
  }

  #refuse(why: string): OverloadedError {
    this.counts.rejections++;
    return new OverloadedError(`${this.#options.name} is at its limit and ${why}; try again later`);
  }
}
