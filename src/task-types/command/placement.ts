import { type Isolation, isAtLeast, type Spec } from '../../api/spec.ts';
import { invalid } from '../../primitives/errors.ts';
import type { Capability, Runtime } from '../../runtimes/runtime.ts';

/** The runtime of a task that asks for nothing more. Untrusted work always has an egress policy. */
export function weakestFor(runtimes: Runtime[], minimum: Isolation, isTrusted: boolean): Runtime | undefined {
  return runtimes.find(
    ({ isolation, capabilities }) =>
      isAtLeast(isolation, minimum) && (isTrusted || capabilities.includes('egress')),
  );
}

/** Picks the first of `runtimes` that gives all that the task and the operator ask for. Never a lesser one. */
export function place(spec: Spec, runtimes: Runtime[], minimum: Isolation): Runtime {
  const isolation = spec.isolation && isAtLeast(spec.isolation, minimum) ? spec.isolation : minimum;
  const isolating = runtimes.filter((runtime) => isAtLeast(runtime.isolation, isolation));
  if (isolating.length === 0) {
    const offered = [...new Set(runtimes.map((runtime) => runtime.isolation))].join(', ');
    throw invalid([
      { path: ['isolation'], message: `${isolation} is required, but this server offers only ${offered}` },
    ]);
  }

  const asked: Record<Capability, unknown> = {
    image: spec.image,
    egress: spec.egress,
    disk: spec.resources?.disk,
  };
  const needs = (Object.keys(asked) as Capability[]).filter((capability) => asked[capability]);
  const runtime = isolating.find(({ capabilities }) => needs.every((need) => capabilities.includes(need)));
  if (runtime) return runtime;
  throw invalid([
    { path: [], message: `No runtime here offers ${needs.join(' and ')} at ${isolation} isolation.` },
  ]);
}
