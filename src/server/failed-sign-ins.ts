import { DEFAULT_TENANT } from '../api/keys.ts';
import type { Ledger } from '../ledger/ledger.ts';
import { MINUTE } from '../primitives/units.ts';

const MAX_SOURCES = 20;

/** Audits the first failure at once, and then those of each minute as one event, so that a flood cannot fill the log. */
export class FailedSignIns {
  readonly #ledger: Ledger;
  #sources = new Map<string, number>();
  #timer?: NodeJS.Timeout;

  constructor(ledger: Ledger) {
    this.#ledger = ledger;
  }

  /** `source` is the caller's address, with the id of its key if that is a revoked one. */
  add(source: string): void {
    const name = this.#sources.has(source) || this.#sources.size < MAX_SOURCES ? source : 'others';
    this.#sources.set(name, (this.#sources.get(name) ?? 0) + 1);
    if (!this.#timer) this.flush();
  }

  async flush(): Promise<void> {
    const sources = this.#sources;
    this.#sources = new Map();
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
