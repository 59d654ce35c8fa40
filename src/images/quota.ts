import { statfsSync } from 'node:fs';
import { CofferdamError } from '../primitives/errors.ts';
import { formatSize, KiB, MiB } from '../primitives/units.ts';
import { deferred } from '../resilience/wait.ts';
import { badImage, inBrief } from './failure.ts';
import type { ToolSandbox } from './tool-sandbox.ts';

const INTERVAL = 20;
/** What even an empty file is counted as, so that a layer cannot use up the disk's inodes for free. */
const INODE_BYTES = KiB;
/** Left free for the ledger, which shares the disk. */
const RESERVE = { bytes: 256 * MiB, inodes: 4096 };

export interface Staging {
  folder: string;
  maxBytes: number;
}

/**
 * Fails once `path` in the box has outgrown the bound, or the disk is nearly full; the caller then ends the box.
 * A layer's own sizes prove nothing, as it may be compressed, sparse or all folders. So this watches the disk's
 * free space, which is cheap, and counts the folder only when enough has gone for it to be over.
 */
export async function withinQuota<T>(
  toolbox: ToolSandbox,
  { folder, maxBytes }: Staging,
  work: () => Promise<T>,
  path = '.',
): Promise<T> {
  const failed = deferred<never>();
  let last = { bytes: 0, used: diskUsed(folder) };
  let isCounting = false;

  async function look(): Promise<void> {
    const used = diskUsed(folder);
    // What others free meanwhile must not make room for this image.
    last.used = Math.min(last.used, used);
    if (isCounting || last.bytes + used - last.used <= maxBytes) return;
    isCounting = true;
    // Files come and go under the count, so that it may complain; it is still no more than is there.
    last = { bytes: (await count(toolbox, path)).bytes, used };
    isCounting = false;
    if (last.bytes > maxBytes) throw tooLarge(maxBytes);
  }

  const timer = setInterval(() => look().catch(failed.reject), INTERVAL);
  try {
    return await Promise.race([failed.promise, work()]);
  } finally {
    clearInterval(timer);
  }
}

/** The bytes that a finished folder takes, if they are within the bound. */
export async function measure(toolbox: ToolSandbox, { maxBytes }: Staging, path: string): Promise<number> {
  const { bytes, complaint } = await count(toolbox, path);
  if (complaint) throw new CofferdamError('unavailable', `it could not be measured: ${inBrief(complaint)}`);
  if (bytes > maxBytes) throw tooLarge(maxBytes);
  return bytes;
}

async function count({ run }: ToolSandbox, path: string): Promise<{ bytes: number; complaint: string }> {
  const du = (unit: string) => run(['du', '--summarize', unit, path]);
  const outcomes = await Promise.all([du('--block-size=1'), du('--inodes')]);
  const [bytes = 0, inodes = 0] = outcomes.map(({ stdout }) => Number.parseInt(stdout.toString(), 10) || 0);
  return { bytes: bytes + INODE_BYTES * inodes, complaint: outcomes.map(({ stderr }) => stderr).join('') };
}

function diskUsed(folder: string): number {
  const { blocks, bavail, bsize, files, ffree } = statfsSync(folder);
  // Some file systems have no fixed number of inodes, and report none.
  if (bavail * bsize < RESERVE.bytes || (files > 0 && ffree < RESERVE.inodes)) {
    throw new CofferdamError('unavailable', "the data directory's disk is nearly full; free some space");
  }
  return (blocks - bavail) * bsize + INODE_BYTES * (files - ffree);
}

function tooLarge(maxBytes: number): CofferdamError {
  return badImage(`it is larger than the image cache, which holds ${formatSize(maxBytes)}`);
}
