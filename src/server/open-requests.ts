import type { ServerResponse } from 'node:http';
import { SECOND } from '../primitives/units.ts';

const KEY_RECHECK_MS = SECOND;

/**
 * Tracks the requests that one key has open. A stream or a wait can last for hours, so the key is checked again at
 * intervals while any request is open. The requests are aborted once the key is revoked or has expired.
 */
export class OpenRequests {
  readonly #responses = new Set<ServerResponse>();
  readonly #isKeyValid: () => Promise<boolean>;
  #isWatching = false;

  /** `isKeyValid` must not reject. */
  constructor(isKeyValid: () => Promise<boolean>) {
    this.#isKeyValid = isKeyValid;
  }

  get count(): number {
    return this.#responses.size;
  }

  add(response: ServerResponse): void {
    if (response.closed) return;
    this.#responses.add(response);
    response.once('close', () => this.#responses.delete(response));
    if (!this.#isWatching) this.#watch();
  }

  #watch(): void {
    // Abort only requests that stay open for a whole interval, so that a key which revokes itself gets its answer.
    const openBefore = [...this.#responses];
    this.#isWatching = openBefore.length > 0;
    if (!this.#isWatching) return;
    setTimeout(async () => {
      const stillOpen = openBefore.filter((response) => this.#responses.has(response));
      if (stillOpen.length > 0 && !(await this.#isKeyValid()))
        for (const response of stillOpen) response.destroy();
      this.#watch();
    }, KEY_RECHECK_MS).unref();
  }
}
