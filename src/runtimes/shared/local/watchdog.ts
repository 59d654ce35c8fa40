import { statfsSync } from 'node:fs';
import type { Resources } from '../../../api/spec.ts';
import type { Enforcement } from '../../../api/task.ts';
import { formatSize } from '../../../primitives/units.ts';
import { deferred } from '../../../resilience/wait.ts';
import type { Breach, Measurement } from '../../runtime.ts';
import type { ResourceTotals } from '../init/init.ts';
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

const CHECK_INTERVAL_MS = 50;
const IDLE_CHECK_INTERVAL_MS = 2000;
/** The kernel memory that even an empty file on a tmpfs takes. */
const INODE_BYTES = 1024;

export interface WatchedBox {
  /** The host's id of the process that all of the workload descends from. */
  root: number;
  limits: Resources;
  enforcement: Enforcement;
  cgroup?: Cgroup;
  /** A path on each file system that holds the box's files and nothing else. */
  files?: string[];
  /**
   * If the box has its own kernel, as under gVisor, that kernel may take this much memory beyond the workload's
   * limit.
   */
  kernelBytes?: number;
  /** Signals the workload from inside the box. A signal from the host would also hit the box's own kernel. */
  signalAll?(signal: NodeJS.Signals): void;
}

/**
 * Polls a box's usage, enforces the limits that the kernel does not, and notices the kernel's out-of-memory kills.
 */
export class Watchdog {
  readonly #box: WatchedBox;
  readonly #breached = deferred<Breach>();
  readonly #throttle = new Throttle();
  #timer?: NodeJS.Timeout;
  #intervalMs = 0;
  #isIdle = false;
  #breach?: Breach;
  #peakMemoryBytes = 0;
  readonly breached = this.#breached.promise;

  constructor(box: WatchedBox) {
    this.#box = box;
    if (Object.values(box.limits).some(Boolean)) this.#checkEvery(CHECK_INTERVAL_MS);
  }

  setIdle(isIdle: boolean): void {
    this.#isIdle = isIdle;
    if (!isIdle && this.#timer) this.#checkEvery(CHECK_INTERVAL_MS);
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  measure(totals?: ResourceTotals): Measurement {
    this.#check();
    // A spike between two checks still shows in the peak that the kernel recorded for the process.
    if (totals) this.#checkMemory(totals.peakMemoryBytes);
    const cgroupUsage = this.#box.cgroup?.usage();
    // A box's own kernel knows nothing of the host's disks, so its I/O is read from the host's processes.
    const io = this.#box.kernelBytes ? diskIoOf(descendantsOf(this.#box.root)) : totals;
    return {
      breach: this.#breach,
      usage: {
        cpuMs: cgroupUsage?.cpuMs ?? (totals ? Math.max(totals.cpuMs, this.#throttle.usedCpuMs) : null),
        peakMemoryBytes:
          cgroupUsage?.peakMemoryBytes ??
          (Math.max(this.#peakMemoryBytes, totals?.peakMemoryBytes ?? 0) || null),
        diskReadBytes: io?.diskReadBytes ?? null,
        diskWriteBytes: io?.diskWriteBytes ?? null,
        diskUsedBytes: this.#fileUsage()?.bytes ?? null,
      },
    };
  }

  #checkEvery(ms: number): void {
    if (ms === this.#intervalMs) return;
    this.#intervalMs = ms;
    clearInterval(this.#timer);
    this.#timer = setInterval(() => {
      this.#check();
      if (this.#isIdle) this.#checkEvery(this.#canCheckRarely() ? IDLE_CHECK_INTERVAL_MS : CHECK_INTERVAL_MS);
    }, ms);
  }

  /** Checks can be rare if the kernel enforces every limit, or if there is no process that could break one. */
  #canCheckRarely(): boolean {
    const { enforcement, root } = this.#box;
    return (
      !Object.values(enforcement).some((enforcer) => enforcer.endsWith('watchdog')) ||
      childrenOf(root).length === 0
    );
  }

  #check(): void {
    const { root, limits, enforcement, cgroup, kernelBytes = 0 } = this.#box;
    if (cgroup?.hasKilledForMemory()) this.#reportOutOfMemory();
    if (enforcement.disk === 'watchdog' && limits.disk && (this.#fileUsage()?.bytes ?? 0) > limits.disk) {
      this.#report('limit', `The task's files went over its disk limit of ${formatSize(limits.disk)}.`);
    }
    if (
      ![enforcement.memory, enforcement.cpus, enforcement.pids].some((enforcer) =>
        enforcer.endsWith('watchdog'),
      )
    )
      return;

    const pids = descendantsOf(root);
    const sum = (read: (pid: number) => number) => pids.reduce((total, pid) => total + read(pid), 0);
    if (limits.memory) {
      // Resident memory is quick to read but counts a shared page many times, so a sum over the limit is checked with
      // the slower, exact measure.
      const inodeBytes = INODE_BYTES * (this.#fileUsage()?.count ?? 0);
      const resident = sum(residentBytes) + inodeBytes;
      const mayBeOver = resident > limits.memory + kernelBytes;
      this.#checkMemory(mayBeOver ? sum(proportionalBytes) + inodeBytes : resident, kernelBytes);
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

  #checkMemory(bytes: number, allowanceBytes = 0): void {
    const { limits, enforcement } = this.#box;
    this.#peakMemoryBytes = Math.max(this.#peakMemoryBytes, bytes);
    if (enforcement.memory.endsWith('watchdog') && limits.memory && bytes > limits.memory + allowanceBytes)
      this.#reportOutOfMemory();
  }

  #fileUsage(): { bytes: number; count: number } | undefined {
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

  #reportOutOfMemory(): void {
    const { memory } = this.#box.limits;
    const limit = memory ? `its memory limit of ${formatSize(memory)}` : 'the memory that the machine had';
    this.#report('oom', `The task went over ${limit}.`);
  }

  #report(reason: Breach['reason'], error: string): void {
    this.#breach ??= { reason, error };
    this.#breached.resolve(this.#breach);
  }
}
