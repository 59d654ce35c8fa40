/** Names what a process makes after that process, so that a later one can tell what has been left behind. */
import { randomBytes } from 'node:crypto';
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { namesIn, signalIfAlive, statOf } from './procfs.ts';

const NAMESPACE = statSync('/proc/self/ns/pid', { throwIfNoEntry: false })?.ino ?? 0;

/** Unlike a bare process id, this is never reused. */
export const THIS_PROCESS = `${NAMESPACE}.${process.pid}.${statOf(process.pid)?.startedAt ?? 0}`;

/** A process in another pid namespace cannot be seen from here, and so counts as alive. */
export function hasDied(owner: string): boolean {
  const [namespace, pid = 0, startedAt] = owner.split('.').map(Number);
  if (namespace !== NAMESPACE) return false;
  const stat = statOf(pid);
  return stat ? stat.isZombie || stat.startedAt !== startedAt : !signalIfAlive(pid, 0);
}

export const ownedName = (name: string) =>
  `cofferdam-${THIS_PROCESS}-${name}-${randomBytes(3).toString('hex')}`;

export function leftoversIn(directory: string): string[] {
  return namesIn(directory)
    .filter((name) => {
      const owner = /^cofferdam-(\d+\.\d+\.\d+)-/.exec(name)?.[1];
      return owner !== undefined && hasDied(owner);
    })
    .map((name) => join(directory, name));
}
