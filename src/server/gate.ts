import type { Config } from '../config.ts';
import { hashOf } from '../engine/api/keys.ts';
import type { Ledger } from '../ledger/ledger.ts';
import { RateLimiter } from '../resilience/rate-limiter.ts';
import { CofferdamError } from '../tasks/errors.ts';
import { LOCAL, type Principal } from '../tasks/keys.ts';
import { FailedSignIns } from './failed-sign-ins.ts';
import type { Right } from './route.ts';
import { SharedRate } from './shared-rate.ts';

/** Requests that one key may have open at once, waits and log tails among them. */
const MAX_OPEN = 2000;

interface Allowance {
  rate: RateLimiter;
  shared?: SharedRate;
  open: number;
}

/** Decides, before a body is read, who is calling and whether they may. */
export class Gate {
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

  /** The caller calls `leave` when the request is over. */
  async admit(
    authorization: string | undefined,
    right: Right,
    address: string,
  ): Promise<{ principal: Principal; leave(): void }> {
    const token = /^Bearer +(\S+)$/i.exec(authorization ?? '')?.[1];
    const key = token ? await this.#identify(hashOf(token)) : undefined;
    const principal = key?.revokedAt ? undefined : key;
    if (!principal) this.failures.add(key ? `${address} ${key.id}` : address);
    const allowance = await this.#charge(principal?.id);
    if (!principal) {
      const problem = token
        ? 'The key is unknown, has expired or has been revoked.'
        : 'Send a key as "Authorization: Bearer KEY".';
      throw new CofferdamError('unauthorized', problem);
    }
    if (right === 'admin' && !principal.admin)
      throw new CofferdamError('forbidden', 'This needs an admin key.');
    allowance.open++;
    return { principal, leave: () => allowance.open-- };
  }

  async #identify(hash: string): Promise<(Principal & { revokedAt?: string | null }) | undefined> {
    if (hash === this.#configuredHash) return { ...LOCAL, id: 'COFFERDAM_API_KEY' };
    return this.#ledger.findKey(hash);
  }

  async #charge(id: string | undefined): Promise<Allowance> {
    const allowance = this.#allowances.get(id) ?? {
      rate: new RateLimiter({ limit: this.#rateLimit }),
      shared: id && this.#hasReplicas ? new SharedRate(this.#ledger, id, this.#rateLimit) : undefined,
      open: 0,
    };
    this.#allowances.set(id, allowance);
    const taken = allowance.rate.tryTake().taken && ((await allowance.shared?.tryTake()) ?? true);
    if (taken && allowance.open < MAX_OPEN) return allowance;
    const limit = taken
      ? `have ${MAX_OPEN} requests open`
      : `make ${this.#rateLimit} requests a second (COFFERDAM_RATE_LIMIT)`;
    throw new CofferdamError('rate_limited', `A key may ${limit}.`, { retryAfter: 1 });
  }
}
