import { randomInt } from 'node:crypto';
import { descendantsOf, namesIn, readText, statOf } from '../../src/runtimes/shared/local/procfs.ts';

/** A `sleep` that no other test runs, so that it can be found among all of the machine's processes. */
export const uniqueSleep = () => `sleep ${randomInt(10_000_000, 99_999_999)}`;

export const processesRunning = (command) =>
  namesIn('/proc').filter((pid) => readText(`/proc/${pid}/cmdline`).replaceAll('\0', ' ').trim() === command);

export const isAlive = (pid) => statOf(pid)?.isZombie === false;

const argvOf = (pid) => readText(`/proc/${pid}/cmdline`).split('\0');

/** Finds the server's helper that starts sandboxes, and then the monitors that the helper has forked. */
export const spawnerProcesses = () =>
  descendantsOf(process.pid).filter((pid) => /\/enter -s /.test(argvOf(pid).join(' ')));

/**
 * Lists the descendants of this process, except for the image registries that the tests keep running, and for the
 * spawner, which is outside every box and stays for a moment after the last.
 */
export function boxProcesses() {
  const spawners = spawnerProcesses();
  return descendantsOf(process.pid).filter(
    (pid) => !spawners.includes(pid) && argvOf(pid)[0] !== 'docker-registry',
  );
}
