/** Wakes one sleeper. A call to `wake` while nobody sleeps ends the next sleep at once, so no wakeup is missed. */
export class Wakeup {
  #isPending = false;
  #wake?: () => void;

  wake(): void {
    this.#isPending = true;
    this.#wake?.();
  }

  /** Resolves when `wake` is called, after `ms`, or when the signal aborts, whichever comes first. */
  async sleep(ms: number, signal?: AbortSignal): Promise<void> {
    if (!this.#isPending && !signal?.aborted) {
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
    this.#isPending = false;
  }
}
