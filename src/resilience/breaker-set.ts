import { Breaker, type BreakerOptions } from './breaker.ts';
import { checkCounts } from './options.ts';

interface BreakerSetOptions extends Omit<BreakerOptions, 'name'> {
  /** Past this many (1000), the breaker that has gone unused for longest is forgotten. */
  maxBreakers?: number;
  /** Goes before each breaker's name, which is `tenant/destination`. */
  prefix?: string;
}

/** One breaker per tenant and destination, so that no tenant can open another's. */
export class BreakerSet {
  readonly #breakers = new Map<string, Breaker>();
  readonly #maxBreakers: number;
  readonly #prefix: string;
  readonly #options: BreakerOptions;

  constructor({ maxBreakers = 1000, prefix = '', ...options }: BreakerSetOptions = {}) {
    checkCounts({ maxBreakers }, 1);
    new Breaker(options); // Bad options fail here, not at the first call.
    this.#maxBreakers = maxBreakers;
    this.#prefix = prefix;
    this.#options = options;
  }

  get(tenant: string, destination: string): Breaker {
    const key = JSON.stringify([tenant, destination]);
    const breaker =
      this.#breakers.get(key) ??
      new Breaker({ ...this.#options, name: `${this.#prefix}${tenant}/${destination}` });
    this.#breakers.delete(key);
    this.#breakers.set(key, breaker);
    const [oldest] = this.#breakers.keys();
    if (oldest && this.#breakers.size > this.#maxBreakers) this.#breakers.delete(oldest);
    return breaker;
  }

  [Symbol.iterator](): IterableIterator<Breaker> {
    return this.#breakers.values();
  }
}
