const BUCKETS = 10;

/** Counts recent calls in constant memory. They expire a tenth of the window at a time. */
export class CallWindow {
  readonly #bucketMs: number;
  #buckets: { start: number; calls: number; failures: number }[] = [];

  constructor(windowMs: number) {
    this.#bucketMs = windowMs / BUCKETS;
  }

  add(failed: boolean): void {
    const now = performance.now();
    let bucket = this.#buckets.at(-1);
    if (!bucket || now - bucket.start >= this.#bucketMs) {
      bucket = { start: now, calls: 0, failures: 0 };
      this.#buckets = [...this.#buckets.slice(1 - BUCKETS), bucket];
    }
    bucket.calls++;
    if (failed) bucket.failures++;
  }

  totals(): { calls: number; failureRate: number } {
    const oldest = performance.now() - this.#bucketMs * BUCKETS;
    const live = this.#buckets.filter(({ start }) => start > oldest);
    const calls = live.reduce((sum, bucket) => sum + bucket.calls, 0);
    const failures = live.reduce((sum, bucket) => sum + bucket.failures, 0);
    return { calls, failureRate: calls && failures / calls };
  }

  clear(): void {
    this.#buckets = [];
  }
}
