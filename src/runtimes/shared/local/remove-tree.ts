import { execFile } from 'node:child_process';
import { rm } from 'node:fs/promises';
import { promisify } from 'node:util';

const run = promisify(execFile);

/** Also removes folders that were made read-only, or nested deeper than a path may be long. */
export async function removeTree(path: string): Promise<void> {
  try {
    await rm(path, { recursive: true, force: true });
  } catch {
    await run('chmod', ['-R', 'u+rwx', '--', path]).catch(() => {});
    await run('rm', ['-rf', '--', path]);
  }
}
