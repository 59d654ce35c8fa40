import type { Enforcement } from '../../api/task.ts';
import { CofferdamError, messageOf } from '../../primitives/errors.ts';
import { withDeadline } from '../../resilience/deadline.ts';
import type { Runtime } from '../runtime.ts';

const PING = 60_000;
const RECHECK = 2000;

/**
 * Tells whether a runtime can work on this machine. One that has worked is not asked again: should it fail
 * later, its tasks are retried rather than refused, unless it has been found unsafe. One that has not worked
 * is asked again, so a fix needs no restart.
 */
export function readiness(): (runtime: Runtime) => Promise<Enforcement> {
  const checks = new Map<Runtime, Promise<Enforcement>>();
  return async (runtime) => {
    const check =
      checks.get(runtime) ??
      withDeadline(PING, (signal) => runtime.ping(signal), { name: `The ${runtime.name} runtime` }).catch(
        (error) => {
          setTimeout(() => checks.delete(runtime), RECHECK).unref();
          throw new CofferdamError('unavailable', messageOf(error));
        },
      );
    checks.set(runtime, check);
    const enforcement = await check;
    runtime.vouch?.();
    return enforcement;
  };
}
