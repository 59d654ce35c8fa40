import type { Ledger } from '../ledger/ledger.ts';
import { SECOND } from '../primitives/units.ts';

/**
 * A replica takes tokens from the ledger in batches, each as large as the limit allows in this much time. A
 * replica can exceed the rate by one batch.
 */
const BATCH_SPAN_MS = 20;

/** Limits one key's requests a second across all replicas, with a token bucket in the ledger. */
export class SharedRateLimiter {
  readonly #takeFromLedger: (count: number) => ReturnType<Ledger['takeTokens']>;
  readonly #batchSize: number;
  #tokens = 0;
  #emptyUntil = 0;
  #refilling?: Promise<void>;

  constructor(ledger: Ledger, key: string, limit: number) {
    this.#takeFromLedger = (count) => ledger.takeTokens(`key:${key}`, { limit, per: SECOND }, count);
    this.#batchSize = Math.ceil((limit * BATCH_SPAN_MS) / SECOND);
  }

  async tryTake(): Promise<boolean> {
    while (this.#tokens === 0) {
      if (performance.now() < this.#emptyUntil) return false;
      this.#refilling ??= this.#refill();
      await this.#refilling;
    }
    this.#tokens--;
    return true;
  }

  /** If the ledger is down, the batch is granted, and only each replica's own limit applies. */
  async #refill(): Promise<void> {
    const { taken, retryInMs } = await this.#takeFromLedger(this.#batchSize).catch(() => ({
      taken: this.#batchSize,
      retryInMs: 0,
    }));
    this.#tokens += taken;
    if (taken < this.#batchSize) this.#emptyUntil = performance.now() + Math.max(retryInMs, BATCH_SPAN_MS);
    this.#refilling = undefined;
  }
}
