import { createHmac, hkdfSync } from 'node:crypto';
import { canonical } from '../api/canonical.ts';
import type { Spec } from '../api/spec.ts';
import { decrypt, encrypt } from './cipher.ts';

/**
 * Holds the keys that derive from the installation's secret, and packs specs for the ledger, which must never hold
 * `env` values in the clear.
 */
export class Vault {
  readonly #envKey: Buffer;
  readonly #digestKey: Buffer;
  readonly #webhookRoot: Buffer;
  /** Identifies the secret without revealing it. */
  readonly fingerprint: string;
  /** Derives the key for one purpose. All replicas derive the same key. */
  readonly derive: (purpose: string) => Buffer;

  constructor(secret: string) {
    const derive = (purpose: string) => Buffer.from(hkdfSync('sha256', secret, 'cofferdam', purpose, 32));
    this.derive = derive;
    this.#envKey = derive('env');
    this.#digestKey = derive('digest');
    this.#webhookRoot = derive('webhook');
    this.fingerprint = derive('fingerprint').toString('hex', 0, 8);
  }

  /**
   * Serializes a spec without its payload, which the ledger stores separately, and encrypts its `env`. The values
   * are bound to the tenant, so they cannot be moved to another tenant's task.
   */
  pack({ env, payload: _payload, ...spec }: Spec, tenant: string): string {
    if (!env) return JSON.stringify(spec);
    const encrypted = encrypt(this.#envKey, tenant, JSON.stringify(env));
    return JSON.stringify({ ...spec, env: encrypted.toString('base64') });
  }

  unpack(body: string, tenant: string): Spec {
    const spec = JSON.parse(body);
    if (!spec.env) return spec;
    return { ...spec, env: JSON.parse(decrypt(this.#envKey, tenant, Buffer.from(spec.env, 'base64'))) };
  }

  /**
   * Derives a key that signs the tenant's webhook calls. Each rotation picks a new salt, and the empty salt gives
   * the tenant's first key. A space can separate the tenant from the salt, because no tenant's name contains one.
   */
  webhookKey(tenant: string, salt = ''): Buffer {
    return createHmac('sha256', this.#webhookRoot)
      .update(salt ? `${tenant} ${salt}` : tenant)
      .digest();
  }

  /**
   * Returns a digest that is equal for equal specs, whatever the order of their keys. It is keyed, so that it
   * cannot be used to check a guess at an `env` value.
   */
  digest(spec: Spec): string {
    return createHmac('sha256', this.#digestKey).update(canonical(spec)).digest('base64url');
  }
}
