import type { Permit } from '../../resilience/breaker.ts';
import type { Guard } from '../../resilience/guard.ts';
import type { Box, BoxRequest, Runtime } from '../../runtimes/runtime.ts';
import type { AttemptContext } from '../processor.ts';
import { runAudited } from './audited.ts';

/** Returns a box that was started ahead of time with exactly the requested settings, if there is one. */
export type WarmBoxes = (runtime: Runtime, request: BoxRequest) => Promise<Box | undefined>;

/**
 * Starts an attempt's box, with no retry. A box that comes up after the deadline is torn down.
 *
 * All tenants share the runtime's circuit breaker, and a task can make its own start fail, for example by asking
 * for a hundredth of a CPU or an odd image. So a failed start does not count against the breaker. The runtime is
 * pinged instead, and the result of the ping counts.
 */
export async function provision(
  runtime: Runtime,
  { guard, warm }: { guard: Guard; warm: WarmBoxes },
  request: BoxRequest,
  context: AttemptContext,
): Promise<Box> {
  const { note } = context;
  const { signal } = context.controller;
  // The permit reports the outcome to the breaker. A failure is reported as neither a success nor a failure.
  const permit: Permit = {
    settle: (outcome) => context.permit.settle(outcome === 'failure' ? 'neither' : outcome),
  };
  const warmBox = await warm(runtime, request);
  const start = async () =>
    warmBox ??
    guard.run((deadlineSignal) => runtime.provision(request, deadlineSignal), {
      signal,
      permit,
      dispose: (lateBox) => lateBox.teardown(),
    });
  try {
    return await runAudited(note, 'provision', start, () => ({
      runtime: runtime.name,
      isolation: runtime.isolation,
      warm: warmBox && true,
    }));
  } catch (error) {
    await guard.ping((deadlineSignal) => runtime.ping(deadlineSignal), { signal }).catch(() => {});
    throw error;
  }
}
