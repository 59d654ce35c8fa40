import { CofferdamError, messageOf } from '../../primitives/errors.ts';
import { SECOND } from '../../primitives/units.ts';
import { abortable } from '../../resilience/wait.ts';
import { UnsafeClusterError } from './network-guard.ts';

const RETRY_AFTER_FAILURE_MS = 5 * SECOND;

/**
 * Remembers what the last canary found. Callers wait only for the first canary; later ones run in the background. A
 * canary that could not run, in an outage or under a full quota, does not replace a pass, because each task's pod is
 * still tested itself.
 */
export class CanaryVerdict {
  readonly #runCanary: () => Promise<string>;
  readonly #intervalMs: number;
  #result?: { finding: string } | { error: unknown };
  #dueAt = 0;
  #running?: Promise<void>;

  constructor(runCanary: () => Promise<string>, intervalMs: number) {
    this.#runCanary = runCanary;
    this.#intervalMs = intervalMs;
  }

  async get(signal: AbortSignal): Promise<string> {
    if (!this.#result) await abortable(this.#renew(), signal);
    return this.latest();
  }

  /** Returns the last canary's finding, or throws unless it passed. It starts a new canary if one is due. */
  latest(): string {
    if (performance.now() >= this.#dueAt) this.#renew();
    const result = this.#result ?? { error: 'No canary has run yet.' };
    if ('finding' in result) return result.finding;
    throw result.error instanceof UnsafeClusterError
      ? result.error
      : new CofferdamError('unavailable', messageOf(result.error));
  }

  recordFailure(error: unknown): void {
    if (error instanceof UnsafeClusterError || !this.#result || 'error' in this.#result)
      this.#result = { error };
    this.#dueAt = performance.now() + RETRY_AFTER_FAILURE_MS;
  }

  async settled(): Promise<void> {
    await this.#running;
  }

  #renew(): Promise<void> {
    this.#running ??= this.#runCanary()
      .then(
        (finding) => {
          this.#result = { finding };
          this.#dueAt = performance.now() + this.#intervalMs;
        },
        (error) => this.recordFailure(error),
      )
      .finally(() => {
        this.#running = undefined;
      });
    return this.#running;
  }
}
