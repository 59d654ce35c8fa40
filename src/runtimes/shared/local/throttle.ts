import { statOf } from './procfs.ts';

/** How much unused time may be saved up for a burst. */
const BURST = 100;

/** A CPU limit without a cgroup: pauses processes for as long as they are ahead of their share. */
export class Throttle {
  /** Milliseconds of CPU seen so far. */
  spent = 0;
  #at = performance.now();
  #debt = 0;
  #living = new Map<number, number>();
  #reaped = 0;

  /** Gives the signal that the processes should get now, if any. */
  signalFor(root: number, pids: number[], cpus: number): 'SIGSTOP' | 'SIGCONT' | undefined {
    const [used, now, wasPaused] = [this.#usedSinceLastLook(root, pids), performance.now(), this.#debt > 0];
    this.#debt = Math.max(this.#debt + used - cpus * (now - this.#at), -cpus * BURST);
    this.#at = now;
    this.spent += used;
    return this.#debt > 0 ? 'SIGSTOP' : wasPaused ? 'SIGCONT' : undefined;
  }

  /** A process that ends moves all its time to its parent's count, where only the unseen part is new. */
  #usedSinceLastLook(root: number, pids: number[]): number {
    const living = new Map<number, number>();
    let reaped = statOf(root)?.reapedCpuMs ?? 0;
    let byLiving = 0;
    for (const pid of pids) {
      const stat = statOf(pid);
      if (!stat) continue;
      living.set(pid, stat.ownCpuMs);
      reaped += stat.reapedCpuMs;
      byLiving += Math.max(0, stat.ownCpuMs - (this.#living.get(pid) ?? 0));
    }
    let byEnded = reaped - this.#reaped;
    for (const [pid, cpuMs] of this.#living) if (!living.has(pid)) byEnded -= cpuMs;
    this.#living = living;
    this.#reaped = reaped;
    return byLiving + Math.max(0, byEnded);
  }
}
