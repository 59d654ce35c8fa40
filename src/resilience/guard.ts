import { Breaker, type BreakerOptions, type Permit } from './breaker.ts';
import { Bulkhead, type BulkheadOptions } from './bulkhead.ts';
import { withDeadline } from './deadline.ts';
import { DeadlineError } from './errors.ts';
import { checkDurations } from './options.ts';
import { abortable } from './wait.ts';

export interface GuardOptions {
  name: string;
  /** The deadline of each call (30s), counted from when it gets its slot. */
  timeoutMs?: number;
  breaker?: Omit<BreakerOptions, 'name'>;
  bulkhead?: Omit<BulkheadOptions, 'name'>;
  /** Whether an error is the dependency's fault (all are). A missed deadline always is. */
  isFailure?: (error: unknown) => boolean;
}

interface GuardCallOptions<T> {
  signal?: AbortSignal;
  timeoutMs?: number;
  /** Gets a result that arrived after the caller was told of a timeout or an abort. */
  dispose?: (late: T) => unknown;
  /** One taken earlier from `breaker`, which then is not asked again. */
  permit?: Permit;
}

export interface Guard {
  readonly breaker: Breaker;
  readonly bulkhead: Bulkhead;
  run<T>(call: (signal: AbortSignal) => Promise<T>, options?: GuardCallOptions<T>): Promise<T>;
  /** Needs no slot, so that busy is not taken for down. Pings that overlap share the first one's call. */
  ping(
    call: (signal: AbortSignal) => Promise<unknown>,
    options?: { signal?: AbortSignal; timeoutMs?: number },
  ): Promise<void>;
}

/**
 * Bulkhead, then breaker, then deadline: waiting for a slot uses up no deadline and trips no breaker.
 * A slot is freed at the deadline, so calls that never return cannot keep a recovered dependency shut.
 */
export function guard({ name, timeoutMs = 30_000, isFailure = () => true, ...parts }: GuardOptions): Guard {
  checkDurations({ timeoutMs }, 1);
  const breaker = new Breaker({ ...parts.breaker, name });
  const bulkhead = new Bulkhead({ ...parts.bulkhead, name });
  let ping: Promise<unknown> | undefined;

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
      if (!options.permit) breaker.throwIfOpen(); // Nobody queues just to be refused.
      return bulkhead.run(() => attempt(call, options), options);
    },
    async ping(call, { signal, timeoutMs } = {}) {
      signal?.throwIfAborted();
      ping ??= attempt(call, { timeoutMs }).finally(() => {
        ping = undefined;
      });
      await abortable(ping, signal);
    },
  };
}
