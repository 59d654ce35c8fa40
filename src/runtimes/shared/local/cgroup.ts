import { mkdirSync, rmdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Resources } from '../../../api/spec.ts';
import { codeOf } from '../../../primitives/errors.ts';
import type { CgroupParent, Controller } from './cgroup-parent.ts';
import { leftoversIn, ownedName } from './owner.ts';
import { numberAfter, numbersIn, readText, signalIfAlive } from './procfs.ts';

const CPU_PERIOD_MICROS = 100_000;
const REMOVE_TIMEOUT_MS = 10_000;

/** The cgroup of one box: one folder on v2, and one for each controller on v1. */
export class Cgroup {
  readonly #parent: CgroupParent;
  readonly #name: string;
  readonly #directories: string[];

  constructor(parent: CgroupParent, name: string) {
    this.#parent = parent;
    this.#name = ownedName(name);
    this.#directories = distinctDirectories(parent).map((directory) => join(directory, this.#name));
  }

  /** Creates the cgroup with these limits, and returns the files that a process writes to in order to join it. */
  create({ memory, cpus, pids }: Resources): string[] {
    const isV2 = this.#parent.version === 2;
    for (const directory of this.#directories) mkdirSync(directory);
    if (pids) this.#set('pids', 'pids.max', pids);
    if (memory) {
      this.#set('memory', isV2 ? 'memory.max' : 'memory.limit_in_bytes', memory);
      // Forbid swap. The file for that limit is missing if the kernel does not account for swap, so ignore ENOENT.
      if (isV2) this.#set('memory', 'memory.swap.max', 0, 'ENOENT');
      else this.#set('memory', 'memory.memsw.limit_in_bytes', memory, 'ENOENT');
      if (!isV2) this.#set('memory', 'memory.swappiness', 0);
    }
    if (cpus) {
      const quota = Math.round(cpus * CPU_PERIOD_MICROS);
      // Ignore EINVAL on v1, which refuses a quota above a parent's. The parent's tighter quota then applies.
      if (isV2) this.#set('cpu', 'cpu.max', `${quota} ${CPU_PERIOD_MICROS}`);
      else this.#set('cpu', 'cpu.cfs_quota_us', quota, 'EINVAL');
    }
    return this.#directories.map((directory) => join(directory, isV2 ? 'cgroup.procs' : 'tasks'));
  }

  hasKilledForMemory(): boolean {
    const events = this.#read('memory', this.#parent.version === 2 ? 'memory.events' : 'memory.oom_control');
    return (numberAfter(events, 'oom_kill') ?? 0) > 0;
  }

  usage(): { cpuMs?: number; peakMemoryBytes?: number } {
    const isV2 = this.#parent.version === 2;
    const micros = isV2
      ? numberAfter(this.#read('cpu', 'cpu.stat'), 'usage_usec')
      : Number(this.#read('cpuacct', 'cpuacct.usage')) / 1000;
    const peak = Number(this.#read('memory', isV2 ? 'memory.peak' : 'memory.max_usage_in_bytes'));
    return { cpuMs: micros ? Math.round(micros / 1000) : undefined, peakMemoryBytes: peak || undefined };
  }

  async remove(): Promise<void> {
    for (const directory of this.#directories) await removeCgroup(directory);
  }

  #path(controller: Controller, file: string): string {
    return join(this.#parent.directories[controller], this.#name, file);
  }

  #read(controller: Controller, file: string): string {
    return readText(this.#path(controller, file));
  }

  #set(controller: Controller, file: string, value: string | number, ignoredCode?: string): void {
    try {
      writeFileSync(this.#path(controller, file), String(value), { flag: 'r+' });
    } catch (error) {
      if (codeOf(error) !== ignoredCode) throw error;
    }
  }
}

const distinctDirectories = (parent: CgroupParent) => [...new Set(Object.values(parent.directories))];

export async function removeLeftoverCgroups(parent: CgroupParent): Promise<void> {
  for (const directory of distinctDirectories(parent).flatMap(leftoversIn)) await removeCgroup(directory);
}

/** Removes a cgroup. It kills any process that is still inside, since only an empty cgroup can be removed. */
async function removeCgroup(directory: string): Promise<void> {
  const deadline = performance.now() + REMOVE_TIMEOUT_MS;
  for (let pauseMs = 1; ; pauseMs = Math.min(2 * pauseMs, 100)) {
    try {
      return rmdirSync(directory);
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return;
      if (codeOf(error) !== 'EBUSY' || performance.now() > deadline) throw error;
    }
    // Skip pid 0, which stands for a process of another pid namespace. `kill` would take it for the server's own
    // process group.
    for (const pid of numbersIn(join(directory, 'cgroup.procs'))) if (pid > 0) signalIfAlive(pid, 'SIGKILL');
    await sleep(pauseMs);
  }
}
