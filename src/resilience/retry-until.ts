import { type RetryOptions, retry } from './retry.ts';

export interface RetryUntilOptions extends Omit<RetryOptions, 'retries'> {
  /**
   * No further try starts after this time, by `performance.now`. A function is asked again after each failure, for
   * a deadline that can move.
   */
  deadline: number | (() => number);
}

/** Waits out a passing failure, such as an outage. It rejects with the last try's error once the deadline has passed. */
export function retryUntil<T>(
  call: () => Promise<T>,
  { deadline, shouldRetry = () => true, ...options }: RetryUntilOptions,
): Promise<T> {
  const hasTimeLeft = () => performance.now() < (typeof deadline === 'number' ? deadline : deadline());
  return retry(call, {
    ...options,
    retries: Number.MAX_SAFE_INTEGER,
    shouldRetry: (error, attempt) => shouldRetry(error, attempt) && hasTimeLeft(),
  });
}
