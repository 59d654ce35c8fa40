/** Defines the health check of each of a replica's dependencies. */

import type { Isolation } from '../api/spec.ts';
import type { Ledger } from '../ledger/ledger.ts';
import type { Events } from '../monitoring/events.ts';
import { type Dependency, NotInstalled } from '../monitoring/health/dependencies.ts';
import { MINUTE, SECOND } from '../primitives/units.ts';
import type { Breaker } from '../resilience/breaker.ts';
import type { Guard } from '../resilience/guard.ts';
import type { Runtime } from '../runtimes/runtime.ts';
import type { LocalHost } from '../runtimes/shared/local/host.ts';
import { missingProgram } from '../runtimes/shared/required-programs.ts';
import { weakestRuntimeFor } from '../task-types/command/placement.ts';
import type { Machine } from '../task-types/command/processor.ts';

export function ledgerCheck(ledger: Ledger, events: Events): Dependency {
  return {
    name: 'ledger',
    criticality: 'critical',
    timeoutMs: 3 * SECOND,
    check: () => ledger.ping(),
    onChange: (connected) => events.emit({ event: 'queue.connection', connected }),
  };
}

export function machineChecks(
  { runtimes, guardOf, dependencies, host }: Machine & { dependencies: Dependency[]; host?: LocalHost },
  { minIsolation, untrustedPoolSize }: { minIsolation: Isolation; untrustedPoolSize: number },
): Dependency[] {
  const neededRuntime = untrustedPoolSize > 0 && weakestRuntimeFor(runtimes, minIsolation, false);
  return [
    ...runtimes.map((runtime) =>
      runtimeCheck(runtime, guardOf(runtime), {
        isNeeded: runtime === neededRuntime,
        isLocal: host !== undefined,
      }),
    ),
    ...dependencies,
  ];
}

/**
 * Checks a runtime by pinging it. A ping starts a whole box, so a healthy runtime is pinged only once a minute,
 * and only if untrusted work needs it. A runtime that has failed is pinged at each check, so that its circuit
 * breaker can close again without risking a task.
 */
function runtimeCheck(
  runtime: Runtime,
  { breaker, ping }: Guard,
  { isNeeded, isLocal }: { isNeeded: boolean; isLocal: boolean },
): Dependency {
  let lastSuccessAt = -Infinity;
  let failure: unknown;
  return {
    name: breaker.name,
    criticality: isNeeded ? 'critical' : 'optional',
    timeoutMs: MINUTE,
    async check(signal) {
      const missing = isLocal && !isNeeded && missingProgram(runtime.name);
      // A runtime that has started a box was installed, so its loss is an outage.
      if (missing) throw breaker.stats().successes > 0 ? new Error(missing) : new NotInstalled(missing);
      const { state, failuresInARow } = breaker.stats();
      const isDue = isNeeded && performance.now() - lastSuccessAt > MINUTE;
      if (state === 'closed' && failuresInARow === 0 && !isDue)
        return isNeeded || breaker.stats().successes > 0 ? 'ok' : 'not used yet';
      // While the breaker is open, report the last failure. It names the cause and its fix, which is more useful
      // than saying that the breaker is open.
      if (state === 'open' && failure) throw failure;
      try {
        await ping((pingSignal) => runtime.ping(pingSignal), { signal });
        lastSuccessAt = performance.now();
        failure = undefined;
        return 'ok';
      } catch (error) {
        lastSuccessAt = -Infinity;
        failure = error;
        throw error;
      }
    },
  };
}

/**
 * Checks a service that a user's handlers depend on. Cofferdam cannot call it, so it reports the state of the
 * service's breaker.
 */
export function serviceCheck(breaker: Breaker): Dependency {
  return {
    name: breaker.name,
    criticality: 'degraded',
    timeoutMs: SECOND,
    async check() {
      if (breaker.state !== 'closed') throw new Error(`Its breaker is ${breaker.state}.`);
    },
  };
}
