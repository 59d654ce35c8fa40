import type { Spec } from '../../api/spec.ts';
import { type Issue, invalid } from '../../primitives/errors.ts';
import { formatDuration, formatSize } from '../../primitives/units.ts';

/** The most that a task may ask for. Without ceilings, a task could escape any limit by asking for a higher one. */
export interface Ceilings {
  maxMemory: number;
  maxCpus: number;
  maxPids: number;
  maxDisk: number;
  maxTimeout: number;
}

export function checkCeilings(
  { resources = {}, timeout }: Pick<Spec, 'resources' | 'timeout'>,
  ceilings: Ceilings,
): void {
  const issues: Issue[] = [];
  const check = (
    path: string[],
    requested: number | undefined,
    ceiling: number,
    format: (n: number) => string,
  ) => {
    if (requested === undefined || requested <= ceiling) return;
    const setting = `COFFERDAM_MAX_${path.at(-1)?.toUpperCase()}`;
    issues.push({
      path,
      message: `${format(requested)} is more than the ${format(ceiling)} that ${setting} allows`,
    });
  };
  check(['resources', 'memory'], resources.memory, ceilings.maxMemory, formatSize);
  check(['resources', 'cpus'], resources.cpus, ceilings.maxCpus, String);
  check(['resources', 'pids'], resources.pids, ceilings.maxPids, String);
  check(['resources', 'disk'], resources.disk, ceilings.maxDisk, formatSize);
  check(['timeout'], timeout, ceilings.maxTimeout, formatDuration);
  if (issues.length > 0) throw invalid(issues);
}
