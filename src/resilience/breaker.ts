import { BreakerOpenError } from './errors.ts';
import { check, checkCounts, checkDurations } from './options.ts';
import { CallWindow } from './window.ts';

export type BreakerState = 'closed' | 'open' | 'half-open';

export interface BreakerOptions {
  name?: string;
  /** Opens after this many failures in a row (5)... */
  threshold?: number;
  /** ...or at this share of failures (0.5), among at least `minCalls` (10) within `windowMs` (300s). */
  failureRate?: number;
  minCalls?: number;
  windowMs?: number;
  /** How long it stays open (30s). */
  openMs?: number;
  /** Calls at once while half-open (1). */
  probes?: number;
  /** How long a probe keeps others out (30s). Its result still counts after that. */
  probeMs?: number;
  /** Successful probes that close it (2). */
  successes?: number;
  /** Its errors are dropped: an observer must not fail the call that it observes. */
  onStateChange?: (change: { name: string; from: BreakerState; to: BreakerState }) => void;
}

interface BreakerCallOptions {
  signal?: AbortSignal;
  /** Whether an error is the dependency's fault. One that is not counts neither way. */
  isFailure?: (error: unknown) => boolean;
  /** One taken earlier with `acquire`, in place of a new one. */
  permit?: Permit;
}

export type Outcome = 'success' | 'failure' | 'neither';

/** Leave to make one call. Only the first `settle` counts. */
export interface Permit {
  settle(outcome: Outcome): void;
}

export interface BreakerStats {
  name: string;
  state: BreakerState;
  successes: number;
  failures: number;
  rejections: number;
  failuresInARow: number;
  /** Within the window. */
  failureRate: number;
}

type Phase =
  | { state: 'closed' }
  | { state: 'open'; until: number }
  | { state: 'half-open'; probes: Set<{ until: number }>; successes: number };

/**
 *     closed --too many failures--> open --openMs--> half-open --enough successes--> closed
 *                                     ^------one failure-----'
 *
 * A permit belongs to the phase that gave it out, and its result is ignored in any later one. There
 * are no timers: what time changes is worked out when someone next looks.
 */
export class Breaker {
  readonly name: string;
  readonly #options: Required<Omit<BreakerOptions, 'name' | 'windowMs'>>;
  readonly #window: CallWindow;
  readonly #counts = { successes: 0, failures: 0, rejections: 0, failuresInARow: 0 };
  #phase: Phase = { state: 'closed' };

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

  get state(): BreakerState {
    return this.#current().state;
  }

  /** How many calls it would admit now and, if none, the longest wait until it would admit one. */
  availability(): { calls: number; retryInMs: number } {
    const now = performance.now();
    const phase = this.#current(now);
    if (phase.state === 'closed') return { calls: Infinity, retryInMs: 0 };
    if (phase.state === 'open') return { calls: 0, retryInMs: phase.until - now };
    for (const probe of phase.probes) if (probe.until <= now) phase.probes.delete(probe);
    const calls = this.#options.probes - phase.probes.size;
    const [oldest] = phase.probes;
    return { calls, retryInMs: calls === 0 && oldest ? oldest.until - now : 0 };
  }

  /** Throws `BreakerOpenError`, and counts a rejection, if a call would be refused now. */
  throwIfOpen(): void {
    const { calls, retryInMs } = this.availability();
    if (calls > 0) return;
    this.#counts.rejections++;
    throw new BreakerOpenError(this.name, retryInMs);
  }

  /** Admits a call that the caller makes itself, or throws `BreakerOpenError`. */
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

  /** A call whose caller aborts counts neither way, and frees its probe slot at once. */
  async run<T>(
    call: () => Promise<T>,
    { signal, isFailure = () => true, permit: given }: BreakerCallOptions = {},
  ): Promise<T> {
    signal?.throwIfAborted();
    const permit = given ?? this.acquire();
    const abandon = () => permit.settle('neither');
    signal?.addEventListener('abort', abandon);
    try {
      const result = await call();
      permit.settle('success');
      return result;
    } catch (error) {
      if (isFailure(error)) permit.settle('failure');
      throw error;
    } finally {
      abandon();
      signal?.removeEventListener('abort', abandon);
    }
  }

  /** Closes it, and forgets recent failures and the calls in flight. */
  reset(): void {
    this.#counts.failuresInARow = 0;
    this.#window.clear();
    this.#enter({ state: 'closed' });
  }

  stats(): BreakerStats {
    const { failureRate } = this.#window.totals();
    return { name: this.name, state: this.state, ...this.#counts, failureRate };
  }

  #record(phase: Phase, failed: boolean): void {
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

  #current(now = performance.now()): Phase {
    if (this.#phase.state === 'open' && now >= this.#phase.until) {
      this.#enter({ state: 'half-open', probes: new Set(), successes: 0 });
    }
    return this.#phase;
  }

  #enter(phase: Phase): void {
    const from = this.#phase.state;
    this.#phase = phase;
    try {
      if (from !== phase.state) this.#options.onStateChange({ name: this.name, from, to: phase.state });
    } catch {}
  }
}
