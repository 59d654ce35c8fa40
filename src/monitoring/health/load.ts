import { totalmem } from 'node:os';

/** Returns the machine's memory in bytes, or the limit of this process's cgroup if that is lower. */
export const machineMemory = () => Math.min(totalmem(), process.constrainedMemory() || Infinity);

/** Samples how busy this process and its machine are. */
export class Load {
  /** The fraction of the machine's memory that is in use. */
  memory = 0;
  /** This process's CPU use, as a fraction of one core, which is all that its event loop can use. */
  cpu = 0;
  #lastSample = { at: performance.now(), usage: process.cpuUsage() };

  sample(): void {
    const elapsed = performance.now() - this.#lastSample.at;
    this.memory = Math.max(0, 1 - process.availableMemory() / machineMemory());
    if (elapsed < 1000) return;
    const { user, system } = process.cpuUsage(this.#lastSample.usage);
    this.cpu = (user + system) / 1000 / elapsed;
    this.#lastSample = { at: performance.now(), usage: process.cpuUsage() };
  }
}
