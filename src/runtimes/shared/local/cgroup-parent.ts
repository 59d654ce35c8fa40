/** Finds the cgroup that this process is in, and checks that the process may make cgroups with limits beneath it. */
import { accessSync, constants, mkdirSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';
import { messageOf } from '../../../primitives/errors.ts';
import { numbersIn, readText } from './procfs.ts';

export type Controller = 'memory' | 'cpu' | 'cpuacct' | 'pids';

export interface CgroupParent {
  version: 1 | 2;
  directories: Record<Controller, string>;
}

export type Cgroups = CgroupParent | { version: undefined; why: string };

/** On v2, a cgroup whose children have limits may hold no process, so the server moves into a child of this name. */
const SUPERVISOR_CGROUP = 'cofferdam-supervisor';

export function findCgroups(): Cgroups {
  try {
    const parent = locateCgroup(readText('/proc/self/cgroup'), readText('/proc/self/mountinfo'));
    if (!parent) throw new Error('this system has no cgroups with the memory, cpu and pids controllers');
    for (const directory of Object.values(parent.directories)) accessSync(directory, constants.W_OK);
    if (parent.version === 2) enableControllers(parent.directories.memory);
    return parent;
  } catch (error) {
    return { version: undefined, why: messageOf(error) };
  }
}

/** Finds this process's cgroup from the texts of /proc/self/cgroup and /proc/self/mountinfo. */
export function locateCgroup(memberships: string, mountinfo: string): CgroupParent | undefined {
  const mounts = mountinfo.split('\n').map((line) => {
    const [, , , root = '', mountPoint = ''] = line.split(' ');
    const [type, , options = ''] = line.split(' - ')[1]?.split(' ') ?? [];
    // /proc/self/cgroup lists the one hierarchy of v2 under an empty controller name.
    if (type === 'cgroup2') return { root, mountPoint, controllers: [''] };
    return { root, mountPoint, controllers: type === 'cgroup' ? options.split(',') : [] };
  });
  const directoryOf = (controller: Controller | '') => {
    for (const [, controllers = '', path = ''] of memberships.matchAll(/^\d+:([^:]*):(.*)$/gm)) {
      const mount = mounts.findLast((mount) => mount.controllers.includes(controller));
      if (!mount || !controllers.split(',').includes(controller)) continue;
      const below = relative(mount.root, path);
      if (!below.startsWith('..') && !path.includes('/..')) return join(mount.mountPoint, below);
    }
    return undefined;
  };

  const [memory, cpu, cpuacct, pids] = (['memory', 'cpu', 'cpuacct', 'pids'] as const).map(directoryOf);
  if (memory && cpu && cpuacct && pids) return { version: 1, directories: { memory, cpu, cpuacct, pids } };
  const found = directoryOf('');
  const unified = found && basename(found) === SUPERVISOR_CGROUP ? dirname(found) : found;
  return unified
    ? { version: 2, directories: { memory: unified, cpu: unified, cpuacct: unified, pids: unified } }
    : undefined;
}

/** On v2, enables the memory, cpu and pids controllers for the children of `directory`. */
function enableControllers(directory: string): void {
  const controllersMissingFrom = (file: string) => {
    const listed = readText(join(directory, file)).split(/\s/);
    return ['memory', 'cpu', 'pids'].filter((controller) => !listed.includes(controller));
  };
  if (controllersMissingFrom('cgroup.subtree_control').length === 0) return;
  const missing = controllersMissingFrom('cgroup.controllers');
  if (missing.length > 0)
    throw new Error(`${directory} has not been given the ${missing.join(', ')} controller`);

  // Only the system's root cgroup has no type, and only that one may hold processes beside children with limits.
  if (readText(join(directory, 'cgroup.type'))) {
    if (numbersIn(join(directory, 'cgroup.procs')).some((pid) => pid !== process.pid)) {
      throw new Error(`${directory} also holds other processes`);
    }
    mkdirSync(join(directory, SUPERVISOR_CGROUP), { recursive: true });
    writeFileSync(join(directory, SUPERVISOR_CGROUP, 'cgroup.procs'), String(process.pid));
  }
  writeFileSync(join(directory, 'cgroup.subtree_control'), '+memory +cpu +pids');
}
