import { createHmac, hkdfSync } from 'node:crypto';
import { canonical } from '../api/canonical.ts';
import type { Spec } from '../api/spec.ts';
import { decrypt, encrypt } from './cipher.ts';

/** All that derives from the secret. Packs specs for the ledger, which must never hold `env` values in the clear. */
export class Vault {
  readonly #envKey: Buffer;
  readonly #digestKey: Buffer;
  readonly #webhookRoot: Buffer;
  /** Tells one secret from another. */
  readonly fingerprint: string;
  /** A key for one purpose, which all replicas share. */
  readonly derive: (purpose: string) => Buffer;

  constructor(secret: string) {
    const derive = (purpose: string) => Buffer.from(hkdfSync('sha256', secret, 'cofferdam', purpose, 32));
    this.derive = derive;
    this.#envKey = derive('env');
    this.#digestKey = derive('digest');
    this.#webhookRoot = derive('webhook');
    this.fingerprint = derive('fingerprint').toString('hex', 0, 8);
  }

  /** The tenant is authenticated with the values, so that they cannot be moved to another's task. */
  pack({ env, payload: _storedApart, ...spec }: Spec, tenant: string): string {
    if (!env) return JSON.stringify(spec);
    const sealed = encrypt(this.#envKey, tenant, JSON.stringify(env));
    return JSON.stringify({ ...spec, env: sealed.toString('base64') });
  }

  unpack(body: string, tenant: string): Spec {
    const spec = JSON.parse(body);
    if (!spec.env) return spec;
    return { ...spec, env: JSON.parse(decrypt(this.#envKey, tenant, Buffer.from(spec.env, 'base64'))) };
  }

  /** The empty salt gives a tenant's first key. No tenant's name holds a space. */
  webhookKey(tenant: string, salt = ''): Buffer {
    return createHmac('sha256', this.#webhookRoot)
      .update(salt ? `${tenant} ${salt}` : tenant)
      .digest();
  }

  /** Equal for equal specs, in any order of keys. Keyed, or it would let a guess at a value be checked. */
  digest(spec: Spec): string {
    return createHmac('sha256', this.#digestKey).update(canonical(spec)).digest('base64url');
  }
}
