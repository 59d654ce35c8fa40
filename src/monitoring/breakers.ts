import type { Logger } from '../primitives/logger.ts';
import { Breaker, type BreakerOptions } from '../resilience/breaker.ts';
import { BreakerSet } from '../resilience/breaker-set.ts';
import { type Guard, type GuardOptions, guard } from '../resilience/guard.ts';
import type { Events } from './events.ts';

const MAX_REPORTED = 200;

const EVENTS = {
  open: 'breaker.opened',
  'half-open': 'breaker.half_open',
  closed: 'breaker.closed',
} as const;

/** Makes all of this process's breakers, so that each has the operator's settings, and can be seen and reset. */
export class Breakers {
  readonly #options: BreakerOptions;
  readonly #own = new Map<string, Breaker>();
  readonly #sets: BreakerSet[] = [];
  readonly guards: Guard[] = [];
  onChange?: () => void;

  constructor(options: BreakerOptions, events: Events, log: Logger) {
    this.#options = {
      ...options,
      onStateChange: ({ name, from, to }) => {
        log[to === 'open' ? 'warn' : 'info']({ breaker: name, from, to }, 'a breaker changed');
        events.emit({ event: EVENTS[to], breaker: name });
        this.onChange?.();
      },
    };
  }

  /** Those that the operator's code or settings named. The names of the others are tenants' data. */
  own(): Breaker[] {
    return [...this.#own.values()];
  }

  all(): Breaker[] {
    return [...this.own(), ...this.#sets.flatMap((set) => [...set])];
  }

  /** Those that other replicas are told of: our own, and a bounded number of the others that have seen failures. */
  noteworthy(): Breaker[] {
    const others = this.#sets.flatMap((set) => [...set]);
    const open = others.filter(({ state }) => state !== 'closed');
    const failing = others.filter((breaker) => breaker.state === 'closed' && breaker.stats().failures > 0);
    return [...this.own(), ...[...open, ...failing].slice(0, MAX_REPORTED)];
  }

  /** All who name one service share its breaker. */
  named(name: string): Breaker {
    const breaker = this.#own.get(name) ?? new Breaker({ ...this.#options, name });
    this.#own.set(name, breaker);
    return breaker;
  }

  guard(options: GuardOptions): Guard {
    const made = guard({ ...options, breaker: { ...this.#options, ...options.breaker } });
    this.#own.set(options.name, made.breaker);
    this.guards.push(made);
    return made;
  }

  /** For destinations that tasks choose. */
  perTenant(kind: string): BreakerSet {
    const set = new BreakerSet({ ...this.#options, prefix: `${kind}:` });
    this.#sets.push(set);
    return set;
  }
}
