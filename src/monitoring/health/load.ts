import { totalmem } from 'node:os';

/** Of the machine, or of our cgroup if that has less. */
export const machineMemory = () => Math.min(totalmem(), process.constrainedMemory() || Infinity);

/** The share of the memory that is in use, and of the one core that this process's event loop can use. */
export class Load {
  memory = 0;
  cpu = 0;
  #since = { at: performance.now(), usage: process.cpuUsage() };

  sample(): void {
    const elapsed = performance.now() - this.#since.at;
    this.memory = Math.max(0, 1 - process.availableMemory() / machineMemory());
    if (elapsed < 1000) return;
    const { user, system } = process.cpuUsage(this.#since.usage);
    this.cpu = (user + system) / 1000 / elapsed;
    this.#since = { at: performance.now(), usage: process.cpuUsage() };
  }
}
