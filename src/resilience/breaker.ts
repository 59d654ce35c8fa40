import type { Availability } from './availability.ts';
import { BreakerOpenError } from './errors.ts';
import { check, checkCounts, checkDurations } from './options.ts';
import { CallWindow } from './window.ts';

/**
 * A `closed` breaker admits all calls, an `open` breaker admits none, and a `half-open` breaker admits a few trial
 * calls, which are called probes.
 */
export type BreakerState = 'closed' | 'open' | 'half-open';

/** Says when a breaker opens and closes. */
export interface BreakerOptions {
  /** The name of the dependency in errors and statistics. The default is `the dependency`. */
  name?: string;
  /** How many failures in a row open the breaker. The default is 5. */
  threshold?: number;
  /** The share of failures within `windowMs` that opens the breaker, above 0 and at most 1. The default is 0.5. */
  failureRate?: number;
  /** How many calls the window must hold before `failureRate` applies. The default is 10. */
  minCalls?: number;
  /** The period over which the failure rate is measured. The default is 300,000 (5 minutes). */
  windowMs?: number;
  /** How long the breaker stays open before it admits a probe. The default is 30,000. */
  openMs?: number;
  /** How many calls the breaker admits at once while it is half-open. The default is 1. */
  probes?: number;
  /**
   * How long an unfinished probe counts towards `probes`. After that another call is admitted, but the first
   * probe's result still counts. The default is 30,000.
   */
  probeMs?: number;
  /** How many successful probes close the breaker. The default is 2. */
  successes?: number;
  /**
   * Is called at each change of state. Its errors are dropped, so that an observer cannot fail a call. By default
   * nothing is called.
   */
  onStateChange?: (change: {
    /** The breaker's name. */
    name: string;
    /** The state before the change. */
    from: BreakerState;
    /** The state after the change. */
    to: BreakerState;
  }) => void;
}

/** The options of one call through a breaker. */
export interface BreakerCallOptions {
  /** Once this aborts, the call counts neither as a success nor as a failure. */
  signal?: AbortSignal;
  /**
   * Tells whether an error is the dependency's fault. Any other error is not counted. By default all errors are
   * failures.
   */
  isFailure?: (error: unknown) => boolean;
  /** A permit that `acquire` gave earlier. By default a new permit is acquired. */
  permit?: Permit;
}

/** How a call counts for a breaker. `neither` is for a call that says nothing about the dependency. */
export type CallOutcome = 'success' | 'failure' | 'neither';

/** Permission from a breaker to make one call. */
export interface Permit {
  /** Reports how the call went. Only the first report counts. */
  settle(outcome: CallOutcome): void;
}

/** The state of a breaker, and its counts since it was created. */
export interface BreakerStats {
  /** The breaker's name. */
  name: string;
  /** The breaker's current state. */
  state: BreakerState;
  /** How many calls have succeeded. */
  successes: number;
  /** How many calls have failed. */
  failures: number;
  /** How many calls the breaker has refused. */
  rejections: number;
  /** How many calls have failed since the last success or reset. */
  failuresInARow: number;
  /** The share of the calls within `windowMs` that failed, from 0 to 1. */
  failureRate: number;
}

/**
 * The current state and its data. Each change of state makes a new object, so a permit can compare objects to tell
 * whether the state has changed since the permit was given.
 */
type BreakerPhase =
  | { state: 'closed' }
  | { state: 'open'; until: number }
  | { state: 'half-open'; probes: Set<{ until: number }>; successes: number };

/**
 * A circuit breaker, which stops calling a dependency that keeps failing and later probes whether it is back.
 *
 *     closed --too many failures--> open --openMs--> half-open --enough successes--> closed
 *                                     ^------one failure-----'
 *
 * The result of a call is ignored if the state has changed since the call was admitted. The breaker sets no timers:
 * it becomes half-open when it is next used or read after `openMs`.
 */
export class Breaker {
  /** The name of the dependency. */
  readonly name: string;
  readonly #options: Required<Omit<BreakerOptions, 'name' | 'windowMs'>>;
  readonly #window: CallWindow;
  readonly #counts = { successes: 0, failures: 0, rejections: 0, failuresInARow: 0 };
  #phase: BreakerPhase = { state: 'closed' };

  /**
   * Creates a closed breaker.
   *
   * @throws A `RangeError` if an option is out of range.
   */
  constructor({
    name = 'the dependency',
    threshold = 5,
    failureRate = 0.5,
    minCalls = 10,
    windowMs = 300_000,
    openMs = 30_000,
    probes = 1,
    probeMs = 30_000,
    successes = 2,
    onStateChange = () => {},
  }: BreakerOptions = {}) {
    checkCounts({ threshold, minCalls, probes, successes }, 1);
    checkDurations({ windowMs, openMs, probeMs }, 1);
    check('failureRate', failureRate, failureRate > 0 && failureRate <= 1, 'above 0 and at most 1');
    this.name = name;
    this.#options = { threshold, failureRate, minCalls, openMs, probes, probeMs, successes, onStateChange };
    this.#window = new CallWindow(windowMs);
  }

  /** The current state. */
  get state(): BreakerState {
    return this.#currentPhase().state;
  }

  /** Tells how many calls the breaker would admit now and, if none, the longest wait until it would admit one. */
  availability(): Availability {
    const now = performance.now();
    const phase = this.#currentPhase(now);
    if (phase.state === 'closed') return { calls: Infinity, retryInMs: 0 };
    if (phase.state === 'open') return { calls: 0, retryInMs: phase.until - now };
    for (const probe of phase.probes) if (probe.until <= now) phase.probes.delete(probe);
    const calls = this.#options.probes - phase.probes.size;
    const [oldest] = phase.probes;
    return { calls, retryInMs: calls === 0 && oldest ? oldest.until - now : 0 };
  }

  /**
   * Checks that a call would be admitted now, without taking a permit.
   *
   * @throws A `BreakerOpenError` if the call would be refused, which counts as a rejection.
   */
  throwIfOpen(): void {
    const { calls, retryInMs } = this.availability();
    if (calls > 0) return;
    this.#counts.rejections++;
    throw new BreakerOpenError(this.name, retryInMs);
  }

  /**
   * Admits a call that the caller makes itself. The caller must settle the permit.
   *
   * @throws A `BreakerOpenError` if the breaker is open, or has no room for another probe.
   */
  acquire(): Permit {
    this.throwIfOpen();
    const phase = this.#phase;
    const probe = { until: performance.now() + this.#options.probeMs };
    if (phase.state === 'half-open') phase.probes.add(probe);
    let settled = false;
    return {
      settle: (outcome) => {
        if (settled || phase !== this.#phase) return;
        settled = true;
        if (phase.state === 'half-open') phase.probes.delete(probe);
        if (outcome !== 'neither') this.#record(phase, outcome === 'failure');
      },
    };
  }

  /**
   * Makes a call through the breaker. A call whose signal aborts is not counted, and frees its probe slot at once.
   *
   * @throws A `BreakerOpenError` if the call is refused, the signal's reason if it has already aborted, or whatever
   * `call` throws.
   */
  async run<T>(
    call: () => Promise<T>,
    { signal, isFailure = () => true, permit: givenPermit }: BreakerCallOptions = {},
  ): Promise<T> {
    signal?.throwIfAborted();
    const permit = givenPermit ?? this.acquire();
    const settleAsNeither = () => permit.settle('neither');
    signal?.addEventListener('abort', settleAsNeither);
    try {
      const result = await call();
      permit.settle('success');
      return result;
    } catch (error) {
      if (isFailure(error)) permit.settle('failure');
      throw error;
    } finally {
      settleAsNeither();
      signal?.removeEventListener('abort', settleAsNeither);
    }
  }

  /** Closes the breaker, and forgets the recent failures and the calls in flight. */
  reset(): void {
    this.#counts.failuresInARow = 0;
    this.#window.clear();
    this.#enter({ state: 'closed' });
  }

  /** Returns the current state and counts. */
  stats(): BreakerStats {
    const { failureRate } = this.#window.totals();
    return { name: this.name, state: this.state, ...this.#counts, failureRate };
  }

  #record(phase: BreakerPhase, failed: boolean): void {
    this.#counts[failed ? 'failures' : 'successes']++;
    this.#counts.failuresInARow = failed ? this.#counts.failuresInARow + 1 : 0;
    this.#window.add(failed);
    if (phase.state === 'half-open' && !failed) {
      if (++phase.successes >= this.#options.successes) this.reset();
    } else if (phase.state === 'half-open' || this.#failsTooOften()) {
      this.#enter({ state: 'open', until: performance.now() + this.#options.openMs });
    }
  }

  #failsTooOften(): boolean {
    const { threshold, minCalls, failureRate } = this.#options;
    const recent = this.#window.totals();
    if (this.#counts.failuresInARow >= threshold) return true;
    return recent.calls >= minCalls && recent.failureRate >= failureRate;
  }

  #currentPhase(now = performance.now()): BreakerPhase {
    if (this.#phase.state === 'open' && now >= this.#phase.until) {
      this.#enter({ state: 'half-open', probes: new Set(), successes: 0 });
    }
    return this.#phase;
  }

  #enter(phase: BreakerPhase): void {
    const from = this.#phase.state;
    this.#phase = phase;
    try {
      if (from !== phase.state) this.#options.onStateChange({ name: this.name, from, to: phase.state });
    } catch {
      // An observer must not fail the call that it observes.
    }
  }
}
