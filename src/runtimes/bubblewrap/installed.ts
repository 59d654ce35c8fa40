import { execFileSync } from 'node:child_process';
import { findOnPath } from '../shared/local/host.ts';
import { noSandboxError, notLinuxError } from './diagnose.ts';

export interface Bubblewrap {
  path: string;
  /** Bubblewrap has this from version 0.7. Without it, the watchdog enforces the disk limit. */
  canSizeTmpfs: boolean;
  /** Bubblewrap has this from version 0.8. Without it, only the seccomp filter stops nested user namespaces. */
  canDisableUserns: boolean;
}

export function findBubblewrap(): Bubblewrap {
  if (process.platform !== 'linux') throw notLinuxError(process.platform);
  const path = findOnPath('bwrap');
  if (!path) throw noSandboxError('bubblewrap (bwrap) is not installed', 'sudo apt-get install bubblewrap');
  const help = execFileSync(path, ['--help'], { encoding: 'utf8', timeout: 10_000 });
  return {
    path,
    canSizeTmpfs: help.includes('--size '),
    canDisableUserns: help.includes('--disable-userns'),
  };
}
