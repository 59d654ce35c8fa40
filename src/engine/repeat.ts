import { Bell } from './bell.ts';
import type { Logger } from './logger.ts';

const AFTER_CRASH = 1000;

export interface Loop {
  name: string;
  everyMs: number;
  /** May give the pause before its next turn, where that should be shorter. */
  step(signal: AbortSignal): Promise<unknown>;
  /** Cuts a pause short. */
  bell?: Bell;
}

/** Repeats a step until the signal aborts, whatever it throws. A run of failures is logged once. */
export async function repeat(
  { name, everyMs, step, bell = new Bell() }: Loop,
  log: Logger,
  signal: AbortSignal,
): Promise<void> {
  let isFailing = false;
  while (!signal.aborted) {
    try {
      const wanted = await step(signal);
      if (isFailing) log.info({ loop: name }, 'a loop has recovered');
      isFailing = false;
      await bell.sleep(typeof wanted === 'number' ? Math.min(wanted, everyMs) : everyMs, signal);
    } catch (error) {
      if (!isFailing && !signal.aborted)
        log.error({ err: error, loop: name }, 'a loop failed, and will be restarted');
      isFailing = true;
      await new Bell().sleep(Math.min(everyMs, AFTER_CRASH), signal);
    }
  }
}
