import { Breaker, type BreakerOptions, type Permit } from './breaker.ts';
import { Bulkhead, type BulkheadOptions } from './bulkhead.ts';
import { withDeadline } from './deadline.ts';
import { DeadlineError } from './errors.ts';
import { checkDurations } from './options.ts';
import { abortable } from './wait.ts';

/** Says how a dependency is guarded. */
export interface GuardOptions {
  /** The name of the dependency in errors and statistics. */
  name: string;
  /** How long each call may take, counted from when the bulkhead admits it. The default is 30,000. */
  timeoutMs?: number;
  /** The options of the breaker. By default it has the defaults of `Breaker`. */
  breaker?: Omit<BreakerOptions, 'name'>;
  /** The options of the bulkhead. By default it has the defaults of `Bulkhead`. */
  bulkhead?: Omit<BulkheadOptions, 'name'>;
  /** Tells whether an error is the dependency's fault. A missed deadline always is. By default all errors are. */
  isFailure?: (error: unknown) => boolean;
}

/** The options of one call through a guard. */
export interface GuardCallOptions<T> {
  /** Aborts the wait for a slot, or the call. */
  signal?: AbortSignal;
  /** How long this call may take. The default is the guard's `timeoutMs`. */
  timeoutMs?: number;
  /** Releases a result that arrives after the timeout or the abort. By default such a result is ignored. */
  dispose?: (late: T) => unknown;
  /** A permit that the guard's `breaker` gave earlier. By default a new permit is acquired. */
  permit?: Permit;
}

/**
 * Protects the calls to one dependency with a bulkhead (a limited number of slots for calls in flight), a circuit
 * breaker and a deadline.
 */
export interface Guard {
  /** The guard's breaker. */
  readonly breaker: Breaker;
  /** The guard's bulkhead. */
  readonly bulkhead: Bulkhead;
  /**
   * Makes a call, and passes it a signal that aborts at the deadline.
   *
   * @throws A `BreakerOpenError`, an `OverloadedError`, a `DeadlineError`, the signal's reason after an abort, or
   * whatever `call` throws.
   */
  run<T>(call: (signal: AbortSignal) => Promise<T>, options?: GuardCallOptions<T>): Promise<T>;
  /**
   * Makes a health check. It needs no slot, so that a busy dependency is not taken for a dead one. Pings that
   * overlap share the first ping's call.
   *
   * @throws A `BreakerOpenError`, a `DeadlineError`, the signal's reason after an abort, or whatever `call` throws.
   */
  ping(
    call: (signal: AbortSignal) => Promise<unknown>,
    options?: Pick<GuardCallOptions<unknown>, 'signal' | 'timeoutMs'>,
  ): Promise<void>;
}

/**
 * Creates a guard. A call passes the bulkhead, then the breaker and then the deadline, so that waiting for a slot
 * uses up no deadline and trips no breaker. The slot is freed at the deadline, so calls that never return cannot
 * block a dependency that has recovered.
 *
 * @throws A `RangeError` if an option is out of range.
 */
export function guard({ name, timeoutMs = 30_000, isFailure = () => true, ...parts }: GuardOptions): Guard {
  checkDurations({ timeoutMs }, 1);
  const breaker = new Breaker({ ...parts.breaker, name });
  const bulkhead = new Bulkhead({ ...parts.bulkhead, name });
  let pingInFlight: Promise<unknown> | undefined;

  function attempt<T>(call: (signal: AbortSignal) => Promise<T>, options: GuardCallOptions<T>): Promise<T> {
    const { signal, dispose, permit, timeoutMs: ms = timeoutMs } = options;
    checkDurations({ timeoutMs: ms });
    return breaker.run(() => withDeadline(ms, call, { signal, name, dispose }), {
      signal,
      permit,
      isFailure: (error) => error instanceof DeadlineError || isFailure(error),
    });
  }

  return {
    breaker,
    bulkhead,
    async run(call, options = {}) {
      options.signal?.throwIfAborted();
      // Check the breaker first too, so that a caller does not wait for a slot only to be refused.
      if (!options.permit) breaker.throwIfOpen();
      return bulkhead.run(() => attempt(call, options), options);
    },
    async ping(call, { signal, timeoutMs } = {}) {
      signal?.throwIfAborted();
      pingInFlight ??= attempt(call, { timeoutMs }).finally(() => {
        pingInFlight = undefined;
      });
      await abortable(pingInFlight, signal);
    },
  };
}
