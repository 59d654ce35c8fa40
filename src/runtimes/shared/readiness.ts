import type { Enforcement } from '../../api/task.ts';
import { CofferdamError, messageOf } from '../../primitives/errors.ts';
import { withDeadline } from '../../resilience/deadline.ts';
import type { Runtime } from '../runtime.ts';

const PING_TIMEOUT_MS = 60_000;
const RECHECK_AFTER_FAILURE_MS = 2000;

/**
 * Returns a function that checks whether a runtime can work on this machine.
 *
 * A success is remembered, so if the runtime breaks later, its tasks are still accepted, and retried. Only a
 * runtime that has since been found unsafe fails the check again. A failure is remembered only briefly, so that a
 * fix needs no restart.
 */
export function createReadinessCheck(): (runtime: Runtime) => Promise<Enforcement> {
  const checks = new Map<Runtime, Promise<Enforcement>>();
  return async (runtime) => {
    const check =
      checks.get(runtime) ??
      withDeadline(PING_TIMEOUT_MS, (signal) => runtime.ping(signal), {
        name: `The ${runtime.name} runtime`,
      }).catch((error) => {
        setTimeout(() => checks.delete(runtime), RECHECK_AFTER_FAILURE_MS).unref();
        throw new CofferdamError('unavailable', messageOf(error));
      });
    checks.set(runtime, check);
    const enforcement = await check;
    runtime.throwIfUnsafe?.();
    return enforcement;
  };
}
