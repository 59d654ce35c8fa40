import { checkCounts, checkDurations } from './options.ts';
import { WaitQueue, type WaitQueueOptions, type WaitQueueStats } from './wait-queue.ts';

export interface RateLimiterOptions extends WaitQueueOptions {
  /** Tokens gained in each `perMs` (1s), evenly. */
  limit: number;
  perMs?: number;
  /** Tokens that can be saved up (`limit`). The bucket starts full. */
  burst?: number;
}

export interface RateLimiterStats extends WaitQueueStats {
  burst: number;
  tokens: number;
}

/** Fractions of a token do not add up exactly, and a caller who waited as told must not come up short. */
const ROUNDING = 1e-9;

/** A token bucket. It holds a timer only while someone waits. */
export class RateLimiter {
  readonly #msPerToken: number;
  readonly #burst: number;
  readonly #line: WaitQueue;
  #tokens: number;
  #filledAt = performance.now();
  #timer?: ReturnType<typeof setTimeout>;

  constructor({ limit, perMs = 1000, burst = limit, ...line }: RateLimiterOptions) {
    checkCounts({ limit, burst }, 1);
    checkDurations({ perMs }, 1);
    this.#msPerToken = perMs / limit;
    this.#burst = this.#tokens = burst;
    this.#line = new WaitQueue(line);
  }

  /** How many calls it would admit now and, if none, how long until it would admit one. */
  availability(): { calls: number; retryInMs: number } {
    this.#refill();
    const calls = Math.floor(this.#tokens + ROUNDING);
    return { calls, retryInMs: calls > 0 ? 0 : this.#msUntil(this.#line.length + 1) };
  }

  /** Never waits: takes a token, or says how long until one is free. */
  tryTake(): { taken: boolean; retryInMs: number } {
    const { calls, retryInMs } = this.availability();
    const taken = calls > 0;
    if (taken) this.#tokens--;
    this.#line.counts[taken ? 'admitted' : 'rejections']++;
    return { taken, retryInMs };
  }

  /** Waits for a token. Rejects with `OverloadedError` if too many are waiting, or none comes in time. */
  async take({ signal }: { signal?: AbortSignal } = {}): Promise<void> {
    signal?.throwIfAborted();
    if (this.availability().calls > 0) return void this.tryTake();
    const turn = this.#line.join(signal, () => this.#schedule());
    this.#schedule();
    await turn;
  }

  stats(): RateLimiterStats {
    const tokens = this.availability().calls;
    return { ...this.#line.stats(), burst: this.#burst, tokens };
  }

  /** Waiters are served before the bucket is capped, so a late timer costs them nothing. */
  #refill(): void {
    const now = performance.now();
    this.#tokens += (now - this.#filledAt) / this.#msPerToken;
    this.#filledAt = now;
    while (this.#tokens + ROUNDING >= 1 && this.#line.admitNext()) this.#tokens--;
    this.#tokens = Math.min(this.#tokens, this.#burst);
    this.#schedule();
  }

  #schedule(): void {
    clearTimeout(this.#timer);
    if (this.#line.length === 0) return;
    const due = this.#filledAt + this.#msUntil(1);
    this.#timer = setTimeout(() => this.#refill(), Math.max(1, due - performance.now()));
  }

  #msUntil(tokens: number): number {
    return Math.ceil((tokens - this.#tokens - ROUNDING / 2) * this.#msPerToken);
  }
}
