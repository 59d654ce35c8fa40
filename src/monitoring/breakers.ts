import type { Logger } from '../primitives/logger.ts';
import { Breaker, type BreakerOptions } from '../resilience/breaker.ts';
import { BreakerSet } from '../resilience/breaker-set.ts';
import { type Guard, type GuardOptions, guard } from '../resilience/guard.ts';
import type { Events } from './events.ts';

const MAX_REPORTED_TENANT_BREAKERS = 200;

const EVENT_BY_STATE = {
  open: 'breaker.opened',
  'half-open': 'breaker.half_open',
  closed: 'breaker.closed',
} as const;

/**
 * Makes all of this process's circuit breakers, so that each has the operator's settings, and can be listed and
 * reset.
 */
export class Breakers {
  readonly #options: BreakerOptions;
  readonly #operatorBreakers = new Map<string, Breaker>();
  readonly #tenantSets: BreakerSet[] = [];
  readonly guards: Guard[] = [];
  onChange?: () => void;

  constructor(options: BreakerOptions, events: Events, log: Logger) {
    this.#options = {
      ...options,
      onStateChange: ({ name, from, to }) => {
        log[to === 'open' ? 'warn' : 'info']({ breaker: name, from, to }, 'a breaker changed');
        events.emit({ event: EVENT_BY_STATE[to], breaker: name });
        this.onChange?.();
      },
    };
  }

  /**
   * Returns the breakers that the operator's code or settings named. The others are named after destinations that
   * tenants chose, so their names are tenants' data.
   */
  operatorBreakers(): Breaker[] {
    return [...this.#operatorBreakers.values()];
  }

  all(): Breaker[] {
    return [...this.operatorBreakers(), ...this.#tenantSets.flatMap((set) => [...set])];
  }

  /**
   * Returns the breakers to report to other replicas: the operator's, and a bounded number of tenants' that have
   * seen failures.
   */
  breakersToReport(): Breaker[] {
    const tenantBreakers = this.#tenantSets.flatMap((set) => [...set]);
    const tripped = tenantBreakers.filter(({ state }) => state !== 'closed');
    const failing = tenantBreakers.filter(
      (breaker) => breaker.state === 'closed' && breaker.stats().failures > 0,
    );
    return [...this.operatorBreakers(), ...[...tripped, ...failing].slice(0, MAX_REPORTED_TENANT_BREAKERS)];
  }

  /** Returns the breaker of this name, so that all callers of one service share a breaker. */
  named(name: string): Breaker {
    const breaker = this.#operatorBreakers.get(name) ?? new Breaker({ ...this.#options, name });
    this.#operatorBreakers.set(name, breaker);
    return breaker;
  }

  /**
   * Creates a guard, which combines a breaker with a deadline and a concurrency limit, and registers its breaker.
   */
  guard(options: GuardOptions): Guard {
    const created = guard({ ...options, breaker: { ...this.#options, ...options.breaker } });
    this.#operatorBreakers.set(options.name, created.breaker);
    this.guards.push(created);
    return created;
  }

  /** Creates a set of breakers for destinations that tasks choose, in which each tenant has its own. */
  perTenant(kind: string): BreakerSet {
    const set = new BreakerSet({ ...this.#options, prefix: `${kind}:` });
    this.#tenantSets.push(set);
    return set;
  }
}
