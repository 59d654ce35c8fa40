import { CallWindow } from '../resilience/window.ts';

/** Counts how recent attempts have gone. */
export class AttemptStats {
  readonly #window: CallWindow;
  #failuresInARow = 0;
  #meanMs = 0;
  count = 0;
  hasLastFailed = false;

  constructor(windowMs: number) {
    this.#window = new CallWindow(windowMs);
  }

  add(failed: boolean, durationMs: number): void {
    this.#failuresInARow = failed ? this.recent().failuresInARow + 1 : 0;
    this.hasLastFailed = failed;
    this.#window.add(failed);
    // This is the plain mean of the first hundred attempts, and after that a moving mean of about the last
    // hundred.
    this.#meanMs += (durationMs - this.#meanMs) / Math.min(++this.count, 100);
  }

  /** Gives the recent figures. Failures are forgotten once no attempt has ended for a whole window. */
  recent() {
    const { calls, failureRate } = this.#window.totals();
    return { calls, failureRate, failuresInARow: calls && this.#failuresInARow, meanMs: this.#meanMs };
  }
}
