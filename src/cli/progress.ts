import { setTimeout as sleep } from 'node:timers/promises';
import type { Api } from '../api/api.ts';
import { say } from './print.ts';

const POLL_INTERVAL_MS = 200;

/** Prints each new line of a task's progress, such as an image's pull, until the signal aborts. */
export async function showProgress(api: Api, id: string, signal: AbortSignal): Promise<void> {
  let shown: unknown;
  try {
    for (;;) {
      const { progress } = await api.get(id, { signal });
      if (typeof progress === 'string' && progress !== shown) await say(progress);
      shown = progress;
      await sleep(POLL_INTERVAL_MS, undefined, { signal });
    }
  } catch {
    // The signal aborted, or the connection failed. The caller is waiting for the task, and reports any failure.
  }
}
