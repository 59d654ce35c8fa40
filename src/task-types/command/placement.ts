import { type Isolation, isAtLeast, type Spec } from '../../api/spec.ts';
import { invalid } from '../../primitives/errors.ts';
import type { Capability, Runtime } from '../../runtimes/runtime.ts';

/**
 * Returns the runtime that a task gets if it asks for nothing special. Untrusted work always has an egress policy,
 * so its runtime must be able to enforce one.
 */
export function weakestRuntimeFor(
  runtimes: Runtime[],
  minimum: Isolation,
  isTrusted: boolean,
): Runtime | undefined {
  return runtimes.find(
    ({ isolation, capabilities }) =>
      isAtLeast(isolation, minimum) && (isTrusted || capabilities.includes('egress')),
  );
}

/** Picks the first of `runtimes` that offers all that the task and the operator ask for, and throws if none does. */
export function chooseRuntime(spec: Spec, runtimes: Runtime[], minimum: Isolation): Runtime {
  const isolation = spec.isolation && isAtLeast(spec.isolation, minimum) ? spec.isolation : minimum;
  const strongEnough = runtimes.filter((runtime) => isAtLeast(runtime.isolation, isolation));
  if (strongEnough.length === 0) {
    const offered = [...new Set(runtimes.map((runtime) => runtime.isolation))].join(', ');
    throw invalid([
      { path: ['isolation'], message: `${isolation} is required, but this server offers only ${offered}` },
    ]);
  }

  const requested: Record<Capability, unknown> = {
    image: spec.image,
    egress: spec.egress,
    disk: spec.resources?.disk,
  };
  const neededCapabilities = (Object.keys(requested) as Capability[]).filter(
    (capability) => requested[capability],
  );
  const runtime = strongEnough.find(({ capabilities }) =>
    neededCapabilities.every((need) => capabilities.includes(need)),
  );
  if (runtime) return runtime;
  throw invalid([
    {
      path: [],
      message: `No runtime here offers ${neededCapabilities.join(' and ')} at ${isolation} isolation.`,
    },
  ]);
}
