import { DEFAULT_TENANT } from '../api/keys.ts';
import type { Ledger } from '../ledger/ledger.ts';
import { MINUTE } from '../primitives/units.ts';

const MAX_SOURCES = 20;

/**
 * Audits failed sign-ins. The first failure is recorded at once. Later failures are summed into one event a minute, so
 * that a flood cannot fill the log.
 */
export class FailedSignIns {
  readonly #ledger: Ledger;
  #countBySource = new Map<string, number>();
  #timer?: NodeJS.Timeout;

  constructor(ledger: Ledger) {
    this.#ledger = ledger;
  }

  /** `source` is the caller's address, followed by the key's id if the caller sent a revoked key. */
  add(source: string): void {
    const name =
      this.#countBySource.has(source) || this.#countBySource.size < MAX_SOURCES ? source : 'others';
    this.#countBySource.set(name, (this.#countBySource.get(name) ?? 0) + 1);
    if (!this.#timer) this.flush();
  }

  async flush(): Promise<void> {
    const sources = this.#countBySource;
    this.#countBySource = new Map();
    clearTimeout(this.#timer);
    this.#timer = sources.size > 0 ? setTimeout(() => this.flush(), MINUTE).unref() : undefined;
    if (sources.size === 0) return;
    const details = {
      count: [...sources.values()].reduce((a, b) => a + b),
      sources: Object.fromEntries(sources),
    };
    const note = { action: 'sign_in', status: 'refused', key_id: null, details } as const;
    await this.#ledger.audit.add({ id: 'unknown', tenant: DEFAULT_TENANT }, note).catch(() => {});
  }
}
