import { CofferdamError, messageOf } from '../../primitives/errors.ts';
import { SECOND } from '../../primitives/units.ts';
import { abortable } from '../../resilience/wait.ts';
import { UnsafeClusterError } from './network-guard.ts';

const RETRY_AFTER_FAILURE_MS = 5 * SECOND;

/**
 * Remembers what the last canary found. A canary is a short-lived pod that tests whether the cluster enforces
 * network policies. Callers wait only for the first canary; later ones run in the background. If a canary cannot
 * run, in an outage or under a full quota, an earlier pass still stands, because each task's pod is also tested.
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
    if (!this.#result) await abortable(this.#refresh(), signal);
    return this.latest();
  }

  /** Returns the last canary's finding, or throws unless it passed. It starts a new canary if one is due. */
  latest(): string {
    if (performance.now() >= this.#dueAt) this.#refresh();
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

  #refresh(): Promise<void> {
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
