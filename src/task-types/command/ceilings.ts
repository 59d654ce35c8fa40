import type { Spec } from '../../api/spec.ts';
import { type Issue, invalid } from '../../primitives/errors.ts';
import { formatDuration, formatSize } from '../../primitives/units.ts';

/** The most that a task may ask for. Without these, a limit would bind only those who chose a low one. */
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
  const check = (path: string[], asked: number | undefined, most: number, format: (n: number) => string) => {
    if (asked === undefined || asked <= most) return;
    const setting = `COFFERDAM_MAX_${path.at(-1)?.toUpperCase()}`;
    issues.push({
      path,
      message: `${format(asked)} is more than the ${format(most)} that ${setting} allows`,
    });
  };
  check(['resources', 'memory'], resources.memory, ceilings.maxMemory, formatSize);
  check(['resources', 'cpus'], resources.cpus, ceilings.maxCpus, String);
  check(['resources', 'pids'], resources.pids, ceilings.maxPids, String);
  check(['resources', 'disk'], resources.disk, ceilings.maxDisk, formatSize);
  check(['timeout'], timeout, ceilings.maxTimeout, formatDuration);
  if (issues.length > 0) throw invalid(issues);
}
