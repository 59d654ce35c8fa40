import type { Resources } from '../../api/spec.ts';
import { MiB } from '../../primitives/units.ts';

/**
 * A sandbox's files live on a tmpfs, which a cgroup counts as memory. By default they may take half of
 * the memory limit. A `disk` that the task names comes on top: then the cgroup holds the sum, and the
 * watchdog holds the processes to `memory`.
 */
export function sandboxLimits({ memory = 512 * MiB, cpus = 1, pids = 256, disk }: Resources) {
  return {
    limits: { memory, cpus, pids, disk: disk ?? Math.floor(memory / 2) },
    memoryAndFiles: memory + (disk ?? 0),
  };
}
