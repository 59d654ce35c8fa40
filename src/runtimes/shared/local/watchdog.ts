import { statfsSync } from 'node:fs';
import type { Resources } from '../../../api/spec.ts';
import type { Enforcement } from '../../../api/task.ts';
import { formatSize } from '../../../primitives/units.ts';
import { deferred } from '../../../resilience/wait.ts';
import type { Breach, Measurement } from '../../runtime.ts';
import type { Totals } from '../init/init.ts';
import type { Cgroup } from './cgroup.ts';
import {
  childrenOf,
  descendantsOf,
  diskIoOf,
  proportionalBytes,
  residentBytes,
  signalIfAlive,
  statOf,
} from './procfs.ts';
import { Throttle } from './throttle.ts';

const INTERVAL = 50;
const AT_REST = 2000;
/** The kernel memory that even an empty file on a tmpfs takes. */
const INODE_BYTES = 1024;

export interface Watched {
  /** The host's id of the process that all of the workload descends from. */
  root: number;
  limits: Resources;
  enforcement: Enforcement;
  cgroup?: Cgroup;
  /** The file systems that hold the box's files, and nothing else. */
  files?: string[];
  /** For a box with a kernel of its own: the memory that this may take, beyond the workload's limit. */
  kernelBytes?: number;
  /** Signals the workload from within. From the host, that would also hit the processes of its kernel. */
  signalAll?(signal: NodeJS.Signals): void;
}

/** Measures a box, enforces the limits that the kernel does not, and notices when the kernel has. */
export class Watchdog {
  readonly #box: Watched;
  readonly #breached = deferred<Breach>();
  readonly #throttle = new Throttle();
  #timer?: NodeJS.Timeout;
  #interval = 0;
  #isIdle = false;
  #breach?: Breach;
  #peakMemory = 0;
  readonly breached = this.#breached.promise;

  constructor(box: Watched) {
    this.#box = box;
    if (Object.values(box.limits).some(Boolean)) this.#lookEvery(INTERVAL);
  }

  setIdle(isIdle: boolean): void {
    this.#isIdle = isIdle;
    if (!isIdle && this.#timer) this.#lookEvery(INTERVAL);
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  measure(totals?: Totals): Measurement {
    this.#check();
    // A spike between two looks still shows in the kernel's count for the process.
    if (totals) this.#checkMemory(totals.peakMemoryBytes);
    const counted = this.#box.cgroup?.usage();
    // Another kernel's count knows nothing of the host's disks.
    const io = this.#box.kernelBytes ? diskIoOf(descendantsOf(this.#box.root)) : totals;
    return {
      breach: this.#breach,
      usage: {
        cpuMs: counted?.cpuMs ?? (totals ? Math.max(totals.cpuMs, this.#throttle.spent) : null),
        peakMemoryBytes:
          counted?.peakMemoryBytes ?? (Math.max(this.#peakMemory, totals?.peakMemoryBytes ?? 0) || null),
        diskReadBytes: io?.diskReadBytes ?? null,
        diskWriteBytes: io?.diskWriteBytes ?? null,
        diskUsedBytes: this.#files()?.bytes ?? null,
      },
    };
  }

  #lookEvery(ms: number): void {
    if (ms === this.#interval) return;
    this.#interval = ms;
    clearInterval(this.#timer);
    this.#timer = setInterval(() => {
      this.#check();
      if (this.#isIdle) this.#lookEvery(this.#mayRest() ? AT_REST : INTERVAL);
    }, ms);
  }

  /** Either the kernel holds the limits, or there is no process to break one. */
  #mayRest(): boolean {
    const { enforcement, root } = this.#box;
    return !Object.values(enforcement).some((by) => by.endsWith('watchdog')) || childrenOf(root).length === 0;
  }

  #check(): void {
    const { root, limits, enforcement, cgroup, kernelBytes = 0 } = this.#box;
    if (cgroup?.hasKilledForMemory()) this.#outOfMemory();
    if (enforcement.disk === 'watchdog' && limits.disk && (this.#files()?.bytes ?? 0) > limits.disk) {
      this.#report('limit', `The task's files went over its disk limit of ${formatSize(limits.disk)}.`);
    }
    if (![enforcement.memory, enforcement.cpus, enforcement.pids].some((by) => by.endsWith('watchdog')))
      return;

    const pids = descendantsOf(root);
    const sum = (read: (pid: number) => number) => pids.reduce((total, pid) => total + read(pid), 0);
    if (limits.memory) {
      // The quick sum counts shared pages many times, so it can only acquit.
      const inodes = INODE_BYTES * (this.#files()?.count ?? 0);
      const resident = sum(residentBytes) + inodes;
      const isSuspect = resident > limits.memory + kernelBytes;
      this.#checkMemory(isSuspect ? sum(proportionalBytes) + inodes : resident, kernelBytes);
    }
    if (
      enforcement.pids === 'watchdog' &&
      limits.pids &&
      sum((pid) => statOf(pid)?.threads ?? 0) > limits.pids
    ) {
      this.#report('limit', `The task went over its limit of ${limits.pids} processes and threads.`);
    }
    const signal =
      enforcement.cpus === 'watchdog' && limits.cpus && this.#throttle.signalFor(root, pids, limits.cpus);
    if (!signal) return;
    if (this.#box.signalAll) this.#box.signalAll(signal);
    else for (const pid of pids) signalIfAlive(pid, signal);
  }

  #checkMemory(bytes: number, allowance = 0): void {
    const { limits, enforcement } = this.#box;
    this.#peakMemory = Math.max(this.#peakMemory, bytes);
    if (enforcement.memory.endsWith('watchdog') && limits.memory && bytes > limits.memory + allowance)
      this.#outOfMemory();
  }

  #files(): { bytes: number; count: number } | undefined {
    if (!this.#box.files) return undefined;
    try {
      const used = { bytes: 0, count: 0 };
      for (const { blocks, bfree, bsize, files, ffree } of this.#box.files.map((path) => statfsSync(path))) {
        used.bytes += (blocks - bfree) * bsize;
        used.count += files - ffree;
      }
      return used;
    } catch {
      return undefined; // The box has gone.
    }
  }

  #outOfMemory(): void {
    const { memory } = this.#box.limits;
    const limit = memory ? `its memory limit of ${formatSize(memory)}` : 'the memory that the machine had';
    this.#report('oom', `The task went over ${limit}.`);
  }

  #report(reason: Breach['reason'], error: string): void {
    this.#breach ??= { reason, error };
    this.#breached.resolve(this.#breach);
  }
}
