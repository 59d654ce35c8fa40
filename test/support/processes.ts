import { randomInt } from 'node:crypto';
import { descendantsOf, namesIn, readText, statOf } from '../../src/runtimes/shared/local/procfs.ts';

/** A `sleep` that no other test runs, so that it can be found among all of the machine's processes. */
export const uniqueSleep = () => `sleep ${randomInt(10_000_000, 99_999_999)}`;

export const processesRunning = (command) =>
  namesIn('/proc').filter((pid) => readText(`/proc/${pid}/cmdline`).replaceAll('\0', ' ').trim() === command);

export const isAlive = (pid) => statOf(pid)?.isZombie === false;

/** Lists the descendants of this process, except for the image registries that the tests keep running. */
export const boxProcesses = () =>
  descendantsOf(process.pid).filter((pid) => !readText(`/proc/${pid}/cmdline`).startsWith('docker-registry'));
