/** Folders and cgroups are named after the process that made them, so that a later process can find leftovers. */
import { randomBytes } from 'node:crypto';
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { namesIn, signalIfAlive, statOf } from './procfs.ts';

const PID_NAMESPACE = statSync('/proc/self/ns/pid', { throwIfNoEntry: false })?.ino ?? 0;

/** Identifies this process by its pid namespace, id and start time. Unlike a bare id, that is never reused. */
export const THIS_PROCESS = `${PID_NAMESPACE}.${process.pid}.${statOf(process.pid)?.startedAt ?? 0}`;

/**
 * Whether the process that `owner` identifies, in the form of THIS_PROCESS, has died. A process in another pid
 * namespace cannot be seen from here, and so counts as alive.
 */
export function hasDied(owner: string): boolean {
  const [namespace, pid = 0, startedAt] = owner.split('.').map(Number);
  if (namespace !== PID_NAMESPACE) return false;
  const stat = statOf(pid);
  return stat ? stat.isZombie || stat.startedAt !== startedAt : !signalIfAlive(pid, 0);
}

export const ownedName = (name: string) =>
  `cofferdam-${THIS_PROCESS}-${name}-${randomBytes(3).toString('hex')}`;

/** Returns the paths in `directory` that were named by `ownedName` in a process which has since died. */
export function leftoversIn(directory: string): string[] {
  return namesIn(directory)
    .filter((name) => {
      const owner = /^cofferdam-(\d+\.\d+\.\d+)-/.exec(name)?.[1];
      return owner !== undefined && hasDied(owner);
    })
    .map((name) => join(directory, name));
}
