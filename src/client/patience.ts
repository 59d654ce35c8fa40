import { setTimeout as sleep } from 'node:timers/promises';
import { CofferdamError } from '../primitives/errors.ts';

const RECONNECT_FOR = 30_000;

/** Pauses before another try, or throws the error if that is of no use or the outage has lasted too long. */
export type Patience = (error: unknown) => Promise<void>;

export function newPatience(signal?: AbortSignal): Patience {
  let giveUpAt: number | undefined;
  let pause = 25;
  return async (error) => {
    giveUpAt ??= performance.now() + RECONNECT_FOR;
    const isPassing = error instanceof CofferdamError && ['unavailable', 'rate_limited'].includes(error.code);
    if (!isPassing || performance.now() > giveUpAt) throw error;
    pause = Math.min(2 * pause, 1000);
    await sleep(pause, undefined, { signal });
  };
}
