import { SECOND } from '../../primitives/units.ts';
import { retry } from '../../resilience/retry.ts';
import { isPassing } from './namespace.ts';

export interface Patience {
  signal?: AbortSignal;
  /** No try starts after this time, by `performance.now`. The last one's error says what the matter is. */
  until: number;
}

export const patience = (ms: number, signal?: AbortSignal): Patience => ({
  signal,
  until: performance.now() + ms,
});

/** Waits out an outage, a rate limit or a full quota. */
export function patiently<T>(
  { signal, until }: Patience,
  call: () => Promise<T>,
  mayPass: (error: unknown) => boolean = isPassing,
): Promise<T> {
  return retry(call, {
    signal,
    retries: Number.MAX_SAFE_INTEGER,
    baseMs: 200,
    maxMs: 5 * SECOND,
    shouldRetry: (error) => mayPass(error) && performance.now() < until,
  });
}
