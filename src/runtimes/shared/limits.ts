import type { Resources } from '../../api/spec.ts';
import { MiB } from '../../primitives/units.ts';

/**
 * Fills in a sandbox's default limits. Its files live on a tmpfs, which a cgroup counts as memory, and by default
 * they may take half of the memory limit. If the task sets `disk`, that amount is added to give `memoryAndFiles`.
 * The cgroup then limits that sum, and the watchdog, which polls a local box's usage, limits the processes to
 * `memory`.
 */
export function sandboxLimits({ memory = 512 * MiB, cpus = 1, pids = 256, disk }: Resources) {
  return {
    limits: { memory, cpus, pids, disk: disk ?? Math.floor(memory / 2) },
    memoryAndFiles: memory + (disk ?? 0),
  };
}
