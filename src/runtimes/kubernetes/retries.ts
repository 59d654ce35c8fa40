import { SECOND } from '../../primitives/units.ts';
import type { RetryUntilOptions } from '../../resilience/retry-until.ts';
import { isTransient } from './namespace.ts';

/**
 * Returns the options with which `retryUntil` waits out an outage, a rate limit or a full quota, for `timeoutMs` from
 * now. Calls that share the result also share its deadline.
 */
export function clusterRetries(timeoutMs: number, signal?: AbortSignal): RetryUntilOptions {
  return {
    deadline: performance.now() + timeoutMs,
    signal,
    baseMs: 200,
    maxMs: 5 * SECOND,
    shouldRetry: isTransient,
  };
}
