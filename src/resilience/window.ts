const BUCKET_COUNT = 10;

/**
 * Counts recent calls in constant memory. The calls are kept in buckets, and so expire a tenth of the window at a
 * time.
 */
export class CallWindow {
  readonly #bucketMs: number;
  #buckets: { start: number; calls: number; failures: number }[] = [];

  constructor(windowMs: number) {
    this.#bucketMs = windowMs / BUCKET_COUNT;
  }

  add(failed: boolean): void {
    const now = performance.now();
    let bucket = this.#buckets.at(-1);
    if (!bucket || now - bucket.start >= this.#bucketMs) {
      bucket = { start: now, calls: 0, failures: 0 };
      this.#buckets = [...this.#buckets.slice(1 - BUCKET_COUNT), bucket];
    }
    bucket.calls++;
    if (failed) bucket.failures++;
  }

  totals(): { calls: number; failureRate: number } {
    const windowStart = performance.now() - this.#bucketMs * BUCKET_COUNT;
    const recent = this.#buckets.filter(({ start }) => start > windowStart);
    const calls = recent.reduce((sum, bucket) => sum + bucket.calls, 0);
    const failures = recent.reduce((sum, bucket) => sum + bucket.failures, 0);
    return { calls, failureRate: calls === 0 ? 0 : failures / calls };
  }

  clear(): void {
    this.#buckets = [];
  }
}
