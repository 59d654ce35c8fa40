import type { ServerResponse } from 'node:http';
import { SECOND } from '../primitives/units.ts';

const RECHECK_MS = SECOND;

/**
 * The requests that one key has open. A stream or a wait can last for hours, so the key is checked again for as long
 * as any is open, and they are cut once it is revoked or has expired.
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
    // A request that ends within one interval is never cut, so a key that revokes itself still gets its answer.
    const openBefore = [...this.#responses];
    this.#isWatching = openBefore.length > 0;
    if (!this.#isWatching) return;
    setTimeout(async () => {
      const lasting = openBefore.filter((response) => this.#responses.has(response));
      if (lasting.length > 0 && !(await this.#isKeyValid()))
        for (const response of lasting) response.destroy();
      this.#watch();
    }, RECHECK_MS).unref();
  }
}
