import type { Enforcement } from '../../api/task.ts';
import { MiB } from '../../primitives/units.ts';
import { abortable } from '../../resilience/wait.ts';
import type { Runtime } from '../runtime.ts';

/** Starts a small box and tears it down, since no lesser check proves that boxes work on this machine. */
export async function probe(runtime: Runtime, signal: AbortSignal): Promise<Enforcement> {
  const box = await runtime.provision(
    { name: 'probe', resources: { memory: 256 * MiB, cpus: 1, pids: 64 } },
    signal,
  );
  try {
    await abortable(box.init.killAll(), signal);
    return box.enforcement;
  } finally {
    await box.teardown();
  }
}
