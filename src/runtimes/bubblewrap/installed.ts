import { execFileSync } from 'node:child_process';
import { findOnPath } from '../shared/local/host.ts';
import { noSandbox, notLinux } from './diagnose.ts';

export interface Bubblewrap {
  path: string;
  /** From 0.7. Without it, the watchdog holds the disk limit. */
  canSizeTmpfs: boolean;
  /** From 0.8. Without it, only the seccomp filter stops nested user namespaces. */
  canDisableUserns: boolean;
}

export function findBubblewrap(): Bubblewrap {
  if (process.platform !== 'linux') throw notLinux(process.platform);
  const path = findOnPath('bwrap');
  if (!path) throw noSandbox('bubblewrap (bwrap) is not installed', 'sudo apt-get install bubblewrap');
  const help = execFileSync(path, ['--help'], { encoding: 'utf8', timeout: 10_000 });
  return {
    path,
    canSizeTmpfs: help.includes('--size '),
    canDisableUserns: help.includes('--disable-userns'),
  };
}
