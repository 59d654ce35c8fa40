import type { Ledger } from '../ledger/ledger.ts';
import type { Breakers } from '../monitoring/breakers.ts';
import type { Registry } from './registry.ts';

/** Applies to this process the pool sizes and circuit breaker resets that admins have stored in the ledger. */
export class ControlFollower {
  readonly #parts: { ledger: Ledger; registry: Registry; breakers: Breakers };
  #knownResets = new Map<string, number>();
  #lastReadSerial = 0;
  #appliedSerial = 0;

  constructor(parts: { ledger: Ledger; registry: Registry; breakers: Breakers }) {
    this.#parts = parts;
  }

  get hasSynced(): boolean {
    return this.#appliedSerial > 0;
  }

  async sync(): Promise<void> {
    const { ledger, registry, breakers } = this.#parts;
    const serial = ++this.#lastReadSerial;
    const { poolSizes, breakerResets } = await ledger.workers.controls();
    // Reads may come back out of order, and an older one must not undo a newer.
    if (serial < this.#appliedSerial) return;
    this.#appliedSerial = serial;
    registry.resize(poolSizes);
    for (const breaker of breakers.all()) {
      const resetAt = breakerResets.get(breaker.name);
      if (resetAt !== undefined && resetAt !== this.#knownResets.get(breaker.name)) breaker.reset();
    }
    this.#knownResets = breakerResets;
  }
}
