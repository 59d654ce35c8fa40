import { execFileSync } from 'node:child_process';
import { noSandbox } from '../bubblewrap/diagnose.ts';
import { findOnPath } from '../shared/local/host.ts';

export interface Runsc {
  path: string;
  /** See native/statx. */
  needsStatxFix: boolean;
}

export function findRunsc(): Runsc {
  const path = findOnPath('runsc');
  if (!path) throw noSandbox('gVisor (runsc) is not installed', 'sudo apt-get install runsc');
  const released = /\d{8}/.exec(
    execFileSync(path, ['--version'], { encoding: 'utf8', timeout: 10_000 }),
  )?.[0];
  return { path, needsStatxFix: released !== undefined && released < '20230201' };
}
