import type { ServerResponse } from 'node:http';
import { type Key, LOCAL, type Principal } from '../api/keys.ts';
import type { Ledger } from '../ledger/ledger.ts';
import { CofferdamError } from '../primitives/errors.ts';
import { RateLimiter } from '../resilience/rate-limiter.ts';
import { hashToken } from '../service/keys.ts';
import type { Config } from '../settings/config.ts';
import { FailedSignIns } from './failed-sign-ins.ts';
import { OpenRequests } from './open-requests.ts';
import { SharedRateLimiter } from './shared-rate-limiter.ts';

/** One key may have this many requests open at once, including waits and log tails. */
const MAX_OPEN_REQUESTS = 2000;

/** The admin key in the settings has the same rights as a local user. */
const CONFIGURED_KEY: Principal = { ...LOCAL, id: 'COFFERDAM_API_KEY' };

/** What one key has used of its limits. */
interface KeyUsage {
  rate: RateLimiter;
  /** Limits the key's rate across all replicas. It is set only on Postgres, where there may be several. */
  shared?: SharedRateLimiter;
  open: OpenRequests;
}

type KnownKey = Principal & Partial<Pick<Key, 'revokedAt' | 'expiresAt'>>;

/** Decides, before a body is read, who is calling and whether they are within their rate. */
export class Authenticator {
  readonly failures: FailedSignIns;
  readonly #ledger: Ledger;
  readonly #rateLimit: number;
  readonly #hasReplicas: boolean;
  readonly #configuredKeyHash?: string;
  /** There is an entry for each key that has been used. All callers with no valid key share the entry `undefined`. */
  readonly #usageByKey = new Map<string | undefined, KeyUsage>();

  /** `apiKey` is an admin key that exists only in the settings, so it stops working when it is removed from them. */
  constructor(ledger: Ledger, { rateLimit, apiKey, database }: Config) {
    this.failures = new FailedSignIns(ledger);
    this.#ledger = ledger;
    this.#rateLimit = rateLimit;
    this.#hasReplicas = database.url !== undefined;
    this.#configuredKeyHash = apiKey && hashToken(apiKey);
  }

  /** Returns who is calling. The response is aborted if the key is revoked or expires while the response is open. */
  async authenticate(
    authorization: string | undefined,
    address: string,
    response: ServerResponse,
  ): Promise<Principal> {
    const token = /^Bearer +(\S+)$/i.exec(authorization ?? '')?.[1];
    const hash = token && hashToken(token);
    const key = hash ? await this.#identify(hash) : undefined;
    const principal = key?.revokedAt ? undefined : key;
    if (!principal) this.failures.add(key ? `${address} ${key.id}` : address);
    const usage = this.#usageOf(principal, hash ?? '');
    await this.#enforceLimits(usage);
    if (!principal) {
      const problem = token
        ? 'The key is unknown, has expired or has been revoked.'
        : 'Send a key as "Authorization: Bearer KEY".';
      throw new CofferdamError('unauthorized', problem);
    }
    usage.open.add(response);
    return principal;
  }

  async #identify(hash: string): Promise<KnownKey | undefined> {
    if (hash === this.#configuredKeyHash) return CONFIGURED_KEY;
    return this.#ledger.keys.find(hash);
  }

  async #isStillValid(hash: string, { expiresAt }: Partial<KnownKey> = {}): Promise<boolean> {
    try {
      const key = await this.#identify(hash);
      return key !== undefined && !key.revokedAt;
    } catch {
      // The ledger is down, so check only the expiry. Nobody can revoke a key during the outage.
      return !expiresAt || Date.parse(expiresAt) > Date.now();
    }
  }

  #usageOf(key: KnownKey | undefined, hash: string): KeyUsage {
    const usage = this.#usageByKey.get(key?.id) ?? {
      rate: new RateLimiter({ limit: this.#rateLimit }),
      shared:
        key && this.#hasReplicas ? new SharedRateLimiter(this.#ledger, key.id, this.#rateLimit) : undefined,
      open: new OpenRequests(() => this.#isStillValid(hash, key)),
    };
    this.#usageByKey.set(key?.id, usage);
    return usage;
  }

  async #enforceLimits(usage: KeyUsage): Promise<void> {
    const isWithinRate = usage.rate.tryTake().taken && ((await usage.shared?.tryTake()) ?? true);
    if (isWithinRate && usage.open.count < MAX_OPEN_REQUESTS) return;
    const limit = isWithinRate
      ? `have ${MAX_OPEN_REQUESTS} requests open`
      : `make ${this.#rateLimit} requests a second (COFFERDAM_RATE_LIMIT)`;
    throw new CofferdamError('rate_limited', `A key may ${limit}.`, { retryAfter: 1 });
  }
}
