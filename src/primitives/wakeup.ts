/** Wakes one sleeper. A ring while it is awake is kept for its next sleep, so none is ever missed. */
export class Wakeup {
  #hasRung = false;
  #wake?: () => void;

  wake(): void {
    this.#hasRung = true;
    this.#wake?.();
  }

  /** Resolves at a ring, after `ms`, or once the signal aborts, whichever comes first. */
  async sleep(ms: number, signal?: AbortSignal): Promise<void> {
    if (!this.#hasRung && !signal?.aborted) {
      await new Promise<void>((resolve) => {
        const wake = () => {
          clearTimeout(timer);
          signal?.removeEventListener('abort', wake);
          this.#wake = undefined;
          resolve();
        };
        const timer = setTimeout(wake, ms);
        signal?.addEventListener('abort', wake);
        this.#wake = wake;
      });
    }
    this.#hasRung = false;
  }
}
