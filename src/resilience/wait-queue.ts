import { OverloadedError } from './errors.ts';
import { checkCounts, checkDurations } from './options.ts';

export interface WaitQueueOptions {
  name?: string;
  /** Callers that may wait at once (100). */
  maxWaiters?: number;
  /** How long each may wait (30s). */
  maxWaitMs?: number;
}

export interface WaitQueueStats {
  name: string;
  waiting: number;
  admitted: number;
  rejections: number;
  /** The sum of all finished waits, however they ended. */
  waitedMs: number;
}

/** Where the callers of a bulkhead or a limiter wait: first come, first served; bounded in length and time. */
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

  /** Resolves when `admitNext` gets to this caller. `onGiveUp` runs if it leaves before that. */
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

  /** Returns whether anyone was waiting. */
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
