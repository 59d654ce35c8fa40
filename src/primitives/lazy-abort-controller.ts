/**
 * An `AbortController` that makes its signal only when something asks for it. Making a signal and listening to it
 * costs more than running a small handler, and most handlers never look at theirs.
 */
export class LazyAbortController {
  /** This is set once `abort` has been called. */
  reason?: Error;
  #controller?: AbortController;
  #rejectRace?: (reason: Error) => void;

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.reason) this.#controller.abort(this.reason);
    return this.#controller.signal;
  }

  abort(reason: Error): void {
    if (this.reason) return;
    this.reason = reason;
    this.#controller?.abort(reason);
    this.#rejectRace?.(reason);
  }

  throwIfAborted(): void {
    if (this.reason) throw this.reason;
  }

  /** Settles as `work` does, or rejects as soon as `abort` is called. Only one race may be under way. */
  race<T>(work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.reason) reject(this.reason);
      this.#rejectRace = reject;
      work.then(resolve, reject);
    });
  }
}
