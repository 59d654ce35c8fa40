import { statOf } from './procfs.ts';

/** A workload can save up its unused share of this much time, and spend it in a burst. */
const BURST_MS = 100;

/** Limits CPU without a cgroup, by pausing the processes for as long as they are ahead of their share. */
export class Throttle {
  /** The CPU time that the workload has used so far. */
  usedCpuMs = 0;
  #checkedAt = performance.now();
  /** How far the workload is ahead of its share. It is negative when time has been saved up. */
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

  /** When a process is reaped, all its time moves to its parent's count. The part seen earlier is not counted again. */
  #usedSinceLastCheck(root: number, pids: number[]): number {
    const living = new Map<number, number>();
    let reaped = statOf(root)?.reapedCpuMs ?? 0;
    let byLiving = 0;
    for (const pid of pids) {
      const stat = statOf(pid);
      if (!stat) continue;
      living.set(pid, stat.ownCpuMs);
      reaped += stat.reapedCpuMs;
      byLiving += Math.max(0, stat.ownCpuMs - (this.#cpuMsByPid.get(pid) ?? 0));
    }
    let byEnded = reaped - this.#reapedCpuMs;
    for (const [pid, cpuMs] of this.#cpuMsByPid) if (!living.has(pid)) byEnded -= cpuMs;
    this.#cpuMsByPid = living;
    this.#reapedCpuMs = reaped;
    return byLiving + Math.max(0, byEnded);
  }
}
