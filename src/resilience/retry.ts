import { check, checkCounts, checkDurations } from './options.ts';
import { abortable } from './wait.ts';

const GROWTH = {
  // The exponent is capped, because a `baseMs` of 0 times Infinity would be NaN.
  exponential: (attempt: number) => 2 ** Math.min(attempt - 1, 64),
  linear: (attempt: number) => attempt,
  fixed: () => 1,
};

/** Says how long to wait between attempts. */
export interface BackoffOptions {
  /**
   * How the wait grows from `baseMs`, or a function from the attempt's number to milliseconds. The default is
   * `exponential`.
   */
  strategy?: 'exponential' | 'linear' | 'fixed' | ((attempt: number) => number);
  /** The wait after the first attempt, before jitter. The default is 1000. */
  baseMs?: number;
  /** The longest wait. The default is 300,000 (5 minutes). */
  maxMs?: number;
  /**
   * Whether to wait only a random part of the time, so that callers who failed together spread out. The default is
   * true.
   */
  jitter?: boolean;
  /** The source of the jitter, which gives a number from 0 to 1. The default is `Math.random`. */
  random?: () => number;
}

/** Says which failures are retried, and how often. */
export interface RetryOptions extends BackoffOptions {
  /** How many attempts may follow the first. The default is 3. */
  retries?: number;
  /** Tells whether to retry after this error. By default every error is retried. */
  shouldRetry?: (error: unknown, attempt: number) => boolean;
  /** Stops the retries, and rejects at once. A call that is under way is not stopped. */
  signal?: AbortSignal;
}

/**
 * Returns the milliseconds to wait after the attempt with this number, counted from 1, has failed.
 *
 * @throws A `RangeError` if `attempt` or an option is out of range.
 */
export function backoff(attempt: number, options: BackoffOptions = {}): number {
  checkCounts({ attempt }, 1);
  return backoffFunction(options)(attempt);
}

/**
 * Calls `call` until it succeeds, and passes it the attempt's number, counted from 1.
 *
 * @throws The last attempt's error, the signal's reason as soon as it aborts, or a `RangeError` if an option is out
 * of range.
 */
export async function retry<T>(
  call: (attempt: number) => Promise<T>,
  { retries = 3, shouldRetry = () => true, signal, ...options }: RetryOptions = {},
): Promise<T> {
  checkCounts({ retries }, 0);
  const waitAfter = backoffFunction(options);
  for (let attempt = 1; ; attempt++) {
    signal?.throwIfAborted();
    try {
      return await abortable(call(attempt), signal);
    } catch (error) {
      if (signal?.aborted || attempt > retries || !shouldRetry(error, attempt)) throw error;
    }
    await sleep(waitAfter(attempt), signal);
  }
}

function backoffFunction({
  strategy = 'exponential',
  baseMs = 1000,
  maxMs = 300_000,
  jitter = true,
  random = Math.random,
}: BackoffOptions): (attempt: number) => number {
  checkDurations({ baseMs, maxMs });
  const isKnown = typeof strategy === 'function' || Object.hasOwn(GROWTH, strategy);
  check('strategy', strategy, isKnown, '"exponential", "linear", "fixed" or a function');
  return (attempt) => {
    const ms = typeof strategy === 'function' ? strategy(attempt) : baseMs * GROWTH[strategy](attempt);
    check(`strategy(${attempt})`, ms, ms >= 0, 'at least 0 milliseconds');
    return Math.round(Math.min(ms, maxMs) * (jitter ? random() : 1));
  };
}

function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  let timer: ReturnType<typeof setTimeout>;
  const elapsed = new Promise<void>((resolve) => {
    timer = setTimeout(resolve, ms);
  });
  return abortable(elapsed, signal).finally(() => clearTimeout(timer));
}
