import { Breaker, type BreakerOptions } from './breaker.ts';
import { checkCounts } from './options.ts';

/** The options of a `BreakerSet`, and of each breaker in it. */
export interface BreakerSetOptions extends Omit<BreakerOptions, 'name'> {
  /** How many breakers are kept. Beyond that, the least recently used breaker is forgotten. The default is 1000. */
  maxBreakers?: number;
  /** The text that goes before each breaker's name, which is `tenant/destination`. By default it is empty. */
  prefix?: string;
}

/** Keeps one breaker for each tenant and destination, so that no tenant can open another tenant's breaker. */
export class BreakerSet {
  readonly #breakers = new Map<string, Breaker>();
  readonly #maxBreakers: number;
  readonly #prefix: string;
  readonly #options: BreakerOptions;

  /**
   * Creates an empty set.
   *
   * @throws A `RangeError` if an option is out of range.
   */
  constructor({ maxBreakers = 1000, prefix = '', ...options }: BreakerSetOptions = {}) {
    checkCounts({ maxBreakers }, 1);
    // This breaker is only made so that bad options fail now, and not at the first call.
    new Breaker(options);
    this.#maxBreakers = maxBreakers;
    this.#prefix = prefix;
    this.#options = options;
  }

  /** Returns the breaker of this tenant and destination, and creates it at its first use. */
  get(tenant: string, destination: string): Breaker {
    const key = JSON.stringify([tenant, destination]);
    const breaker =
      this.#breakers.get(key) ??
      new Breaker({ ...this.#options, name: `${this.#prefix}${tenant}/${destination}` });
    // A Map keeps the order of insertion, so inserting again leaves the least recently used breaker first.
    this.#breakers.delete(key);
    this.#breakers.set(key, breaker);
    const [oldest] = this.#breakers.keys();
    if (oldest && this.#breakers.size > this.#maxBreakers) this.#breakers.delete(oldest);
    return breaker;
  }

  /** Iterates over the breakers, least recently used first. */
  [Symbol.iterator](): IterableIterator<Breaker> {
    return this.#breakers.values();
  }
}
