import { type RetryOptions, retry } from './retry.ts';

export interface RetryUntilOptions extends Omit<RetryOptions, 'retries'> {
  /**
   * No further try starts after this time, by `performance.now`. For a deadline that can move, pass a function,
   * which is called after each failure.
   */
  deadline: number | (() => number);
}

/**
 * Retries `call` through a temporary failure, such as an outage. It rejects with the last try's error once the
 * deadline has passed.
 */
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
