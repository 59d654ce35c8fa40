import type { Availability } from './availability.ts';
import { checkCounts, checkDurations } from './options.ts';
import { WaitQueue, type WaitQueueOptions, type WaitQueueStats } from './wait-queue.ts';

/** Says how fast a rate limiter admits calls, and how many may wait. */
export interface RateLimiterOptions extends WaitQueueOptions {
  /** How many tokens the bucket gains in each `perMs`. They arrive evenly. */
  limit: number;
  /** The length of the period. The default is 1000. */
  perMs?: number;
  /** How many tokens can be saved up. The bucket starts full. The default is `limit`. */
  burst?: number;
}

/** The state of a rate limiter, and its counts since it was created. */
export interface RateLimiterStats extends WaitQueueStats {
  /** How many tokens can be saved up. */
  burst: number;
  /** How many whole tokens are in the bucket. */
  tokens: number;
}

/** Allows for floating-point error in the token count, so that a caller who has waited `retryInMs` gets a token. */
const ROUNDING_TOLERANCE = 1e-9;

/** Limits the rate of calls with a token bucket. It holds a timer only while a caller waits. */
export class RateLimiter {
  readonly #msPerToken: number;
  readonly #burst: number;
  readonly #waitQueue: WaitQueue;
  #tokens: number;
  #filledAt = performance.now();
  #timer?: ReturnType<typeof setTimeout>;

  /**
   * Creates a rate limiter with a full bucket.
   *
   * @throws A `RangeError` if an option is out of range.
   */
  constructor({ limit, perMs = 1000, burst = limit, ...waitOptions }: RateLimiterOptions) {
    checkCounts({ limit, burst }, 1);
    checkDurations({ perMs }, 1);
    this.#msPerToken = perMs / limit;
    this.#burst = burst;
    this.#tokens = burst;
    this.#waitQueue = new WaitQueue(waitOptions);
  }

  /** Tells how many calls the limiter would admit now and, if none, how long until it would admit one. */
  availability(): Availability {
    this.#refill();
    const calls = Math.floor(this.#tokens + ROUNDING_TOLERANCE);
    return { calls, retryInMs: calls > 0 ? 0 : this.#msUntil(this.#waitQueue.length + 1) };
  }

  /** Takes a token if there is one, and never waits. */
  tryTake(): {
    /** Whether a token was taken. */
    taken: boolean;
    /** If no token was taken, this is how long until one is free. Otherwise it is 0. */
    retryInMs: number;
  } {
    const { calls, retryInMs } = this.availability();
    const taken = calls > 0;
    if (taken) this.#tokens--;
    this.#waitQueue.counts[taken ? 'admitted' : 'rejections']++;
    return { taken, retryInMs };
  }

  /**
   * Waits for a token. Callers are served in the order of their arrival.
   *
   * @throws An `OverloadedError` if too many callers are waiting or no token comes in time, or the signal's reason
   * after an abort.
   */
  async take({
    signal,
  }: {
    /** Aborts the wait for a token. */
    signal?: AbortSignal;
  } = {}): Promise<void> {
    signal?.throwIfAborted();
    if (this.availability().calls > 0) {
      this.tryTake();
      return;
    }
    const turn = this.#waitQueue.join(signal, () => this.#scheduleRefill());
    this.#scheduleRefill();
    await turn;
  }

  /** Returns the current state and counts. */
  stats(): RateLimiterStats {
    const tokens = this.availability().calls;
    return { ...this.#waitQueue.stats(), burst: this.#burst, tokens };
  }

  /**
   * Adds the tokens that have accrued. Waiters get theirs before the bucket is capped at `burst`, so a timer that
   * fires late costs them no tokens.
   */
  #refill(): void {
    const now = performance.now();
    this.#tokens += (now - this.#filledAt) / this.#msPerToken;
    this.#filledAt = now;
    while (this.#tokens + ROUNDING_TOLERANCE >= 1 && this.#waitQueue.admitNext()) this.#tokens--;
    this.#tokens = Math.min(this.#tokens, this.#burst);
    this.#scheduleRefill();
  }

  #scheduleRefill(): void {
    clearTimeout(this.#timer);
    if (this.#waitQueue.length === 0) return;
    const due = this.#filledAt + this.#msUntil(1);
    this.#timer = setTimeout(() => this.#refill(), Math.max(1, due - performance.now()));
  }

  #msUntil(tokens: number): number {
    return Math.ceil((tokens - this.#tokens - ROUNDING_TOLERANCE / 2) * this.#msPerToken);
  }
}
