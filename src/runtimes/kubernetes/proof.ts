import { CofferdamError, messageOf } from '../../primitives/errors.ts';
import { SECOND } from '../../primitives/units.ts';
import { abortable } from '../../resilience/wait.ts';
import { Unsafe } from './network-guard.ts';

const AFTER_FAILURE = 5 * SECOND;

/**
 * The last word of a canary. Only the first is waited for; later ones run in the background. One that could
 * not run, in an outage or under a full quota, leaves a good word standing, as each pod is still tried itself.
 */
export class Proof {
  readonly #canary: () => Promise<string>;
  readonly #lastsMs: number;
  #word?: { finding: string } | { error: unknown };
  #dueAt = 0;
  #running?: Promise<void>;

  constructor(canary: () => Promise<string>, lastsMs: number) {
    this.#canary = canary;
    this.#lastsMs = lastsMs;
  }

  async get(signal: AbortSignal): Promise<string> {
    if (!this.#word) await abortable(this.#renew(), signal);
    return this.latest();
  }

  /** Throws unless the last canary passed. */
  latest(): string {
    if (performance.now() >= this.#dueAt) this.#renew();
    const word = this.#word ?? { error: 'No canary has run yet.' };
    if ('finding' in word) return word.finding;
    throw word.error instanceof Unsafe
      ? word.error
      : new CofferdamError('unavailable', messageOf(word.error));
  }

  refute(error: unknown): void {
    if (error instanceof Unsafe || !this.#word || 'error' in this.#word) this.#word = { error };
    this.#dueAt = performance.now() + AFTER_FAILURE;
  }

  async settled(): Promise<void> {
    await this.#running;
  }

  #renew(): Promise<void> {
    this.#running ??= this.#canary()
      .then(
        (finding) => {
          this.#word = { finding };
          this.#dueAt = performance.now() + this.#lastsMs;
        },
        (error) => this.refute(error),
      )
      .finally(() => {
        this.#running = undefined;
      });
    return this.#running;
  }
}
