import { check, checkCounts, checkDurations } from './options.ts';
import { abortable } from './wait.ts';

const GROWTH = {
  // Capped because 0 * Infinity is not a number.
  exponential: (attempt: number) => 2 ** Math.min(attempt - 1, 64),
  linear: (attempt: number) => attempt,
  fixed: () => 1,
};

export interface BackoffOptions {
  /** How the wait grows from `baseMs` (exponential), or a function from the attempt to milliseconds. */
  strategy?: 'exponential' | 'linear' | 'fixed' | ((attempt: number) => number);
  /** The first wait (1s). */
  baseMs?: number;
  /** The longest wait (5m). */
  maxMs?: number;
  /** Full jitter: wait a random part of the time, so that callers who failed together spread out (true). */
  jitter?: boolean;
  random?: () => number;
}

export interface RetryOptions extends BackoffOptions {
  /** Attempts after the first (3). */
  retries?: number;
  shouldRetry?: (error: unknown, attempt: number) => boolean;
  signal?: AbortSignal;
}

/** Milliseconds to wait after attempt number `attempt`, counted from 1, has failed. */
export function backoff(attempt: number, options: BackoffOptions = {}): number {
  checkCounts({ attempt }, 1);
  return schedule(options)(attempt);
}

/** Rejects with the last attempt's error, or with the signal's reason as soon as it aborts. */
export async function retry<T>(
  call: (attempt: number) => Promise<T>,
  { retries = 3, shouldRetry = () => true, signal, ...options }: RetryOptions = {},
): Promise<T> {
  checkCounts({ retries }, 0);
  const waitAfter = schedule(options);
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

function schedule({
  strategy = 'exponential',
  baseMs = 1000,
  maxMs = 300_000,
  jitter = true,
  random = Math.random,
}: BackoffOptions): (attempt: number) => number {
  checkDurations({ baseMs, maxMs });
  const known = typeof strategy === 'function' || Object.hasOwn(GROWTH, strategy);
  check('strategy', strategy, known, '"exponential", "linear", "fixed" or a function');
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
