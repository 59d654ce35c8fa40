import { backoff } from '../resilience/retry.ts';
import type { Logger } from './logger.ts';
import { Wakeup } from './wakeup.ts';

const AFTER_CRASH = { baseMs: 250, maxMs: 2000 };
const TIMER_ALIGNMENT_MS = 250;

export interface Loop {
  name: string;
  everyMs: number;
  /** May give the pause before its next turn, where that should be shorter. */
  step(signal: AbortSignal): Promise<unknown>;
  /** Cuts a pause short. */
  wakeup?: Wakeup;
}

/** Waking costs an idle process more than the steps do, so loops that can share a beat wake together. */
function onTheBeat(everyMs: number): number {
  const now = performance.now();
  return everyMs % TIMER_ALIGNMENT_MS === 0
    ? Math.round((now + everyMs) / TIMER_ALIGNMENT_MS) * TIMER_ALIGNMENT_MS - now
    : everyMs;
}

/** Repeats a step until the signal aborts, whatever it throws. A run of failures backs off, and is logged once. */
export async function repeat(
  { name, everyMs, step, wakeup: bell = new Wakeup() }: Loop,
  log: Logger,
  signal: AbortSignal,
): Promise<void> {
  let failures = 0;
  while (!signal.aborted) {
    try {
      const wanted = await step(signal);
      if (failures > 0) log.info({ loop: name }, 'a loop has recovered');
      failures = 0;
      await bell.sleep(typeof wanted === 'number' ? Math.min(wanted, everyMs) : onTheBeat(everyMs), signal);
    } catch (error) {
      if (++failures === 1 && !signal.aborted)
        log.error({ err: error, loop: name }, 'a loop failed, and will be restarted');
      await new Wakeup().sleep(backoff(failures, AFTER_CRASH), signal);
    }
  }
}
