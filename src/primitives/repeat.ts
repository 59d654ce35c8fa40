import { backoff } from '../resilience/retry.ts';
import type { Logger } from './logger.ts';
import { Wakeup } from './wakeup.ts';

const FAILURE_BACKOFF = { baseMs: 250, maxMs: 2000 };
const TIMER_ALIGNMENT_MS = 250;

/** Work that is repeated in the background. */
export interface Loop {
  name: string;
  everyMs: number;
  /**
   * Does the work once. It may resolve to a number of milliseconds, to make the next pause shorter than `everyMs`.
   */
  step(signal: AbortSignal): Promise<unknown>;
  /** Ends a pause early when it is woken. */
  wakeup?: Wakeup;
}

/**
 * Rounds a pause so that it ends on a tick that the loops share. Waking up costs an idle process more than the
 * steps do, so the loops should wake together.
 */
function alignedDelayMs(everyMs: number): number {
  const now = performance.now();
  return everyMs % TIMER_ALIGNMENT_MS === 0
    ? Math.round((now + everyMs) / TIMER_ALIGNMENT_MS) * TIMER_ALIGNMENT_MS - now
    : everyMs;
}

/**
 * Repeats a step until the signal aborts, even if the step throws. Consecutive failures back off, and only the
 * first of them is logged.
 */
export async function repeat(
  { name, everyMs, step, wakeup = new Wakeup() }: Loop,
  log: Logger,
  signal: AbortSignal,
): Promise<void> {
  let failures = 0;
  while (!signal.aborted) {
    try {
      const requestedMs = await step(signal);
      if (failures > 0) log.info({ loop: name }, 'a loop has recovered');
      failures = 0;
      await wakeup.sleep(
        typeof requestedMs === 'number' ? Math.min(requestedMs, everyMs) : alignedDelayMs(everyMs),
        signal,
      );
    } catch (error) {
      if (++failures === 1 && !signal.aborted)
        log.error({ err: error, loop: name }, 'a loop failed, and will be restarted');
      await new Wakeup().sleep(backoff(failures, FAILURE_BACKOFF), signal);
    }
  }
}
