import { backoff } from '../resilience/retry.ts';

/**
 * Each wait is stretched by a random factor of up to this much, so that tasks that failed together do not all
 * retry together.
 */
const JITTER = 1.25;

/** Gives the wait before a retry, from how many retries there have been. It doubles from `baseMs`, up to `maxMs`. */
export function retryDelays(baseMs: number, maxMs: number): (retriesUsed: number) => number {
  return (retriesUsed) => {
    const shortest = Math.min(backoff(retriesUsed + 1, { baseMs, maxMs, jitter: false }), maxMs / JITTER);
    return shortest * (1 + Math.random() * (JITTER - 1));
  };
}
