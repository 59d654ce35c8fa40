import type { Permit } from '../../resilience/breaker.ts';
import type { Guard } from '../../resilience/guard.ts';
import type { Box, BoxRequest, Runtime } from '../../runtimes/runtime.ts';
import type { AttemptContext } from '../processor.ts';
import { audited } from './audited.ts';

/** Gives a box of just this shape that has been started ahead of time, if there is one. */
export type WarmBoxes = (runtime: Runtime, request: BoxRequest) => Promise<Box | undefined>;

/**
 * Starts an attempt's box, once; one that comes after the deadline is torn down. A task can make this fail,
 * with a hundredth of a CPU or an odd image, and all tenants share the runtime's breaker. So a failure counts
 * only through the plain ping that follows it.
 */
export async function provision(
  runtime: Runtime,
  { guard, warm }: { guard: Guard; warm: WarmBoxes },
  request: BoxRequest,
  context: AttemptContext,
): Promise<Box> {
  const { signal, note } = context;
  const permit: Permit = {
    settle: (outcome) => context.permit.settle(outcome === 'failure' ? 'neither' : outcome),
  };
  const started = await warm(runtime, request);
  const start = async () =>
    started ??
    guard.run((limited) => runtime.provision(request, limited), {
      signal,
      permit,
      dispose: (late) => late.teardown(),
    });
  try {
    return await audited(note, 'provision', start, () => ({
      runtime: runtime.name,
      isolation: runtime.isolation,
      warm: started && true,
    }));
  } catch (error) {
    await guard.ping((limited) => runtime.ping(limited), { signal }).catch(() => {});
    throw error;
  }
}
