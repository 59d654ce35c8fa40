import { statOf } from './procfs.ts';

/** A workload can save up the CPU time that it leaves unused over this long, and spend it in a burst. */
const BURST_MS = 100;

/** Limits CPU without a cgroup, by pausing the processes while they have used more than their limit allows. */
export class Throttle {
  /** The CPU time that the workload has used so far. */
  usedCpuMs = 0;
  #checkedAt = performance.now();
  /** The CPU time used beyond the limit. It is negative when time has been saved up. */
  #debtMs = 0;
  #cpuMsByPid = new Map<number, number>();
  #reapedCpuMs = 0;

  /** Returns the signal that the processes should get now, if any. */
  signalFor(root: number, pids: number[], cpus: number): 'SIGSTOP' | 'SIGCONT' | undefined {
    const used = this.#usedSinceLastCheck(root, pids);
    const now = performance.now();
    const wasPaused = this.#debtMs > 0;
    this.#debtMs = Math.max(this.#debtMs + used - cpus * (now - this.#checkedAt), -cpus * BURST_MS);
    this.#checkedAt = now;
    this.usedCpuMs += used;
    if (this.#debtMs > 0) return 'SIGSTOP';
    return wasPaused ? 'SIGCONT' : undefined;
  }

  /**
   * Returns the CPU time used since the last check. When a process is reaped, all its time moves to its parent's
   * count, so the part that earlier checks already counted is subtracted.
   */
  #usedSinceLastCheck(root: number, pids: number[]): number {
    const living = new Map<number, number>();
    let reaped = statOf(root)?.reapedCpuMs ?? 0;
    let usedByLivingMs = 0;
    for (const pid of pids) {
      const stat = statOf(pid);
      if (!stat) continue;
      living.set(pid, stat.ownCpuMs);
      reaped += stat.reapedCpuMs;
      usedByLivingMs += Math.max(0, stat.ownCpuMs - (this.#cpuMsByPid.get(pid) ?? 0));
    }
    let usedByEndedMs = reaped - this.#reapedCpuMs;
    for (const [pid, cpuMs] of this.#cpuMsByPid) if (!living.has(pid)) usedByEndedMs -= cpuMs;
    this.#cpuMsByPid = living;
    this.#reapedCpuMs = reaped;
    return usedByLivingMs + Math.max(0, usedByEndedMs);
  }
}
