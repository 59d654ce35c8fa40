import type { Ledger } from '../ledger/ledger.ts';
import { SECOND } from '../primitives/units.ts';

/** A replica draws this much time's worth of tokens at once, which is also how far it can overshoot. */
const SLICE = 20;

/** One key's requests a second, counted over all replicas. */
export class SharedRate {
  readonly #draw: (count: number) => ReturnType<Ledger['takeTokens']>;
  readonly #chunk: number;
  #stock = 0;
  #dryUntil = 0;
  #drawing?: Promise<void>;

  constructor(ledger: Ledger, key: string, limit: number) {
    this.#draw = (count) => ledger.takeTokens(`key:${key}`, { limit, per: SECOND }, count);
    this.#chunk = Math.ceil((limit * SLICE) / SECOND);
  }

  async tryTake(): Promise<boolean> {
    while (this.#stock === 0) {
      if (performance.now() < this.#dryUntil) return false;
      this.#drawing ??= this.#restock();
      await this.#drawing;
    }
    this.#stock--;
    return true;
  }

  /** Without the ledger, each replica's own limit is all that holds. */
  async #restock(): Promise<void> {
    const { taken, retryInMs } = await this.#draw(this.#chunk).catch(() => ({
      taken: this.#chunk,
      retryInMs: 0,
    }));
    this.#stock += taken;
    if (taken < this.#chunk) this.#dryUntil = performance.now() + Math.max(retryInMs, SLICE);
    this.#drawing = undefined;
  }
}
