import { CofferdamError } from '../primitives/errors.ts';
import { SECOND } from '../primitives/units.ts';
import { retryUntil } from '../resilience/retry-until.ts';

const MAX_OUTAGE_MS = 30 * SECOND;
export const RECONNECT_DELAY_MS = 50;

/** Tells whether the same request may succeed a little later. */
export function isTransient(error: unknown): boolean {
  return error instanceof CofferdamError && ['unavailable', 'rate_limited'].includes(error.code);
}

/** Repeats a read while the server is unreachable or busy, such as during a restart. */
export function retryThroughOutage<T>(send: () => Promise<T>, signal?: AbortSignal): Promise<T> {
  let giveUpAt: number | undefined;
  return retryUntil(send, {
    // The outage is timed from its first failure, because a long poll may have been healthy until then.
    deadline: () => (giveUpAt ??= performance.now() + MAX_OUTAGE_MS),
    shouldRetry: isTransient,
    baseMs: RECONNECT_DELAY_MS,
    maxMs: SECOND,
    jitter: false,
    signal,
  });
}
