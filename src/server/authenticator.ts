import type { ServerResponse } from 'node:http';
import { type Key, LOCAL, type Principal } from '../api/keys.ts';
import type { Ledger } from '../ledger/ledger.ts';
import { CofferdamError } from '../primitives/errors.ts';
import { RateLimiter } from '../resilience/rate-limiter.ts';
import { hashOf } from '../service/keys.ts';
import type { Config } from '../settings/config.ts';
import { FailedSignIns } from './failed-sign-ins.ts';
import { OpenRequests } from './open-requests.ts';
import { SharedRate } from './shared-rate.ts';

/** Requests that one key may have open at once, waits and log tails among them. */
const MAX_OPEN = 2000;

interface Allowance {
  rate: RateLimiter;
  shared?: SharedRate;
  open: OpenRequests;
}

type KnownKey = Principal & Partial<Pick<Key, 'revokedAt' | 'expiresAt'>>;

/** Decides, before a body is read, who is calling and whether they are within their rate. */
export class Authenticator {
  readonly failures: FailedSignIns;
  readonly #ledger: Ledger;
  readonly #rateLimit: number;
  readonly #hasReplicas: boolean;
  readonly #configuredHash?: string;
  /** One for each key that has been used, and one that all strangers share. */
  readonly #allowances = new Map<string | undefined, Allowance>();

  /** `apiKey` is an admin key that lives in the settings alone, so it ends when it is taken out of them. */
  constructor(ledger: Ledger, { rateLimit, apiKey, database }: Config) {
    this.failures = new FailedSignIns(ledger);
    this.#ledger = ledger;
    this.#rateLimit = rateLimit;
    this.#hasReplicas = database.url !== undefined;
    this.#configuredHash = apiKey && hashOf(apiKey);
  }

  /** Gives who is calling. The response is cut if the key is revoked or expires while it is open. */
  async admit(
    authorization: string | undefined,
    address: string,
    response: ServerResponse,
  ): Promise<Principal> {
    const token = /^Bearer +(\S+)$/i.exec(authorization ?? '')?.[1];
    const hash = token && hashOf(token);
    const key = hash ? await this.#identify(hash) : undefined;
    const principal = key?.revokedAt ? undefined : key;
    if (!principal) this.failures.add(key ? `${address} ${key.id}` : address);
    const allowance = this.#allowanceOf(principal, hash ?? '');
    await this.#charge(allowance);
    if (!principal) {
      const problem = token
        ? 'The key is unknown, has expired or has been revoked.'
        : 'Send a key as "Authorization: Bearer KEY".';
      throw new CofferdamError('unauthorized', problem);
    }
    allowance.open.add(response);
    return principal;
  }

  async #identify(hash: string): Promise<KnownKey | undefined> {
    if (hash === this.#configuredHash) return { ...LOCAL, id: 'COFFERDAM_API_KEY' };
    return this.#ledger.keys.find(hash);
  }

  async #isStillValid(hash: string, { expiresAt }: Partial<KnownKey> = {}): Promise<boolean> {
    try {
      const key = await this.#identify(hash);
      return key !== undefined && !key.revokedAt;
    } catch {
      // While the ledger is down nobody can revoke a key, but one can still expire.
      return !expiresAt || Date.parse(expiresAt) > Date.now();
    }
  }

  #allowanceOf(key: KnownKey | undefined, hash: string): Allowance {
    const allowance = this.#allowances.get(key?.id) ?? {
      rate: new RateLimiter({ limit: this.#rateLimit }),
      shared: key && this.#hasReplicas ? new SharedRate(this.#ledger, key.id, this.#rateLimit) : undefined,
      open: new OpenRequests(() => this.#isStillValid(hash, key)),
    };
    this.#allowances.set(key?.id, allowance);
    return allowance;
  }

  async #charge(allowance: Allowance): Promise<void> {
    const taken = allowance.rate.tryTake().taken && ((await allowance.shared?.tryTake()) ?? true);
    if (taken && allowance.open.count < MAX_OPEN) return;
    const limit = taken
      ? `have ${MAX_OPEN} requests open`
      : `make ${this.#rateLimit} requests a second (COFFERDAM_RATE_LIMIT)`;
    throw new CofferdamError('rate_limited', `A key may ${limit}.`, { retryAfter: 1 });
  }
}
