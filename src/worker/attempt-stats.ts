import { CallWindow } from '../resilience/window.ts';

/** How a series of attempts has gone. */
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
    // The plain mean at first, and then one that follows the last hundred or so.
    this.#meanMs += (durationMs - this.#meanMs) / Math.min(++this.count, 100);
  }

  /** Failures are forgotten once nothing has happened for a whole window. */
  recent() {
    const { calls, failureRate } = this.#window.totals();
    return { calls, failureRate, failuresInARow: calls && this.#failuresInARow, meanMs: this.#meanMs };
  }
}
