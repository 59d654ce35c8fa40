import { hash, randomBytes } from 'node:crypto';
import type { Actor, Ledger } from '../ledger/ledger.ts';
import type { Vault } from './vault.ts';

/**
 * The keys that sign webhook calls. A tenant always has a key. It may also create a separate key for a
 * destination, which is a URL without its query, so that no receiver can forge a call to another. The ledger
 * stores only a salt for each key, from which the vault derives it.
 */
export class WebhookKeys {
  readonly #ledger: Ledger;
  readonly #vault: Vault;

  constructor(ledger: Ledger, vault: Vault) {
    this.#ledger = ledger;
    this.#vault = vault;
  }

  /** Returns all the keys that now sign a call to the URL: the tenant's keys, and then the destination's. */
  async signingKeys(tenant: string, url: string): Promise<Buffer[]> {
    const salts = await this.#ledger.webhookSalts.get(tenant, destinationHash(url));
    return [...salts.tenant, ...salts.destination].map((salt) => this.#vault.webhookKey(tenant, salt));
  }

  /** Returns the destination's newest key, if it has one. With no URL, it returns the tenant's newest key. */
  async newestKey(tenant: string, url?: string): Promise<Buffer | undefined> {
    const salts = await this.#ledger.webhookSalts.get(tenant, destinationHash(url));
    const [salt] = url ? salts.destination : salts.tenant;
    return salt === undefined ? undefined : this.#vault.webhookKey(tenant, salt);
  }

  /**
   * Creates a new key for the destination or, with no URL, for the tenant. The old key also signs for `graceMs`.
   */
  async rotate(by: Actor, url: string | undefined, graceMs: number): Promise<Buffer> {
    const salt = randomBytes(16).toString('hex');
    const origin = url && new URL(url).origin;
    await this.#ledger.webhookSalts.rotate(by, { destination: destinationHash(url), origin, salt, graceMs });
    return this.#vault.webhookKey(by.tenant, salt);
  }

  /** Deletes the destination's keys, and returns whether it had any. */
  delete(by: Actor, url: string): Promise<boolean> {
    return this.#ledger.webhookSalts.delete(by, destinationHash(url), new URL(url).origin);
  }
}

/**
 * A destination is stored as a hash, because a webhook's path is often a secret, and may be too long for an index.
 */
function destinationHash(url?: string): string {
  if (!url) return '';
  const { origin, pathname } = new URL(url);
  return hash('sha256', origin + pathname, 'base64url');
}
