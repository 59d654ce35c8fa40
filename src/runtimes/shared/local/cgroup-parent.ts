/** Finds the cgroup that this process is in, and whether it may make limited ones beneath it. */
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

/** On v2 a cgroup with limited children may hold no process, so we move to this child of ours. */
const LEAF = 'cofferdam-supervisor';

export function findCgroups(): Cgroups {
  try {
    const parent = locate(readText('/proc/self/cgroup'), readText('/proc/self/mountinfo'));
    if (!parent) throw new Error('this system has no cgroups with the memory, cpu and pids controllers');
    for (const directory of Object.values(parent.directories)) accessSync(directory, constants.W_OK);
    if (parent.version === 2) delegate(parent.directories.memory);
    return parent;
  } catch (error) {
    return { version: undefined, why: messageOf(error) };
  }
}

export function locate(memberships: string, mountinfo: string): CgroupParent | undefined {
  const mounts = mountinfo.split('\n').map((line) => {
    const [, , , root = '', at = ''] = line.split(' ');
    const [type, , options = ''] = line.split(' - ')[1]?.split(' ') ?? [];
    return { root, at, controllers: type === 'cgroup' ? options.split(',') : type === 'cgroup2' ? [''] : [] };
  });
  const directoryOf = (controller: Controller | '') => {
    for (const [, controllers = '', path = ''] of memberships.matchAll(/^\d+:([^:]*):(.*)$/gm)) {
      const mount = mounts.findLast((mount) => mount.controllers.includes(controller));
      if (!mount || !controllers.split(',').includes(controller)) continue;
      const below = relative(mount.root, path);
      if (!below.startsWith('..') && !path.includes('/..')) return join(mount.at, below);
    }
    return undefined;
  };

  const [memory, cpu, cpuacct, pids] = (['memory', 'cpu', 'cpuacct', 'pids'] as const).map(directoryOf);
  if (memory && cpu && cpuacct && pids) return { version: 1, directories: { memory, cpu, cpuacct, pids } };
  const found = directoryOf('');
  const all = found && basename(found) === LEAF ? dirname(found) : found;
  return all ? { version: 2, directories: { memory: all, cpu: all, cpuacct: all, pids: all } } : undefined;
}

function delegate(directory: string): void {
  const lacking = (file: string) => {
    const listed = readText(join(directory, file)).split(/\s/);
    return ['memory', 'cpu', 'pids'].filter((controller) => !listed.includes(controller));
  };
  if (lacking('cgroup.subtree_control').length === 0) return;
  const missing = lacking('cgroup.controllers');
  if (missing.length > 0)
    throw new Error(`${directory} has not been given the ${missing.join(', ')} controller`);

  // Only the true root has no type, and only it may hold processes beside limited children.
  if (readText(join(directory, 'cgroup.type'))) {
    if (numbersIn(join(directory, 'cgroup.procs')).some((pid) => pid !== process.pid)) {
      throw new Error(`${directory} also holds other processes`);
    }
    mkdirSync(join(directory, LEAF), { recursive: true });
    writeFileSync(join(directory, LEAF, 'cgroup.procs'), String(process.pid));
  }
  writeFileSync(join(directory, 'cgroup.subtree_control'), '+memory +cpu +pids');
}
