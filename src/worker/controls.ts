import type { Ledger } from '../ledger/ledger.ts';
import type { Breakers } from '../monitoring/breakers.ts';
import type { Registry } from './registry.ts';

/** Brings this process in line with the pool sizes and breaker resets that admins have stored in the ledger. */
export class ControlFollower {
  readonly #parts: { ledger: Ledger; registry: Registry; breakers: Breakers };
  #knownResets = new Map<string, number>();
  #reads = 0;
  #appliedRead = 0;

  constructor(parts: { ledger: Ledger; registry: Registry; breakers: Breakers }) {
    this.#parts = parts;
  }

  get hasSynced(): boolean {
    return this.#appliedRead > 0;
  }

  async sync(): Promise<void> {
    const { ledger, registry, breakers } = this.#parts;
    const read = ++this.#reads;
    const { poolSizes, breakerResets } = await ledger.workers.controls();
    // Reads may come back out of order, and an older one must not undo a newer.
    if (read < this.#appliedRead) return;
    this.#appliedRead = read;
    registry.resize(poolSizes);
    for (const breaker of breakers.all()) {
      const resetAt = breakerResets.get(breaker.name);
      if (resetAt !== undefined && resetAt !== this.#knownResets.get(breaker.name)) breaker.reset();
    }
    this.#knownResets = breakerResets;
  }
}
