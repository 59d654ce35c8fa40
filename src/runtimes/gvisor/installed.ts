import { execFileSync } from 'node:child_process';
import { noSandboxError } from '../bubblewrap/diagnose.ts';
import { findOnPath } from '../shared/local/host.ts';

export interface Runsc {
  path: string;
  /** Whether this runsc is so old that `ls -l` and `stat` fail unless the library in native/statx is preloaded. */
  needsStatxFix: boolean;
}

export function findRunsc(): Runsc {
  const path = findOnPath('runsc');
  if (!path) throw noSandboxError('gVisor (runsc) is not installed', 'sudo apt-get install runsc');
  const releaseDate = /\d{8}/.exec(
    execFileSync(path, ['--version'], { encoding: 'utf8', timeout: 10_000 }),
  )?.[0];
  return { path, needsStatxFix: releaseDate !== undefined && releaseDate < '20230201' };
}
