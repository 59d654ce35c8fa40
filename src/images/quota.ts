import { statfsSync } from 'node:fs';
import { CofferdamError } from '../primitives/errors.ts';
import { formatSize, KiB, MiB } from '../primitives/units.ts';
import { deferred } from '../resilience/wait.ts';
import { badImageError, summarizeError } from './failure.ts';
import type { ToolSandbox } from './tool-sandbox.ts';

const CHECK_INTERVAL_MS = 20;
/** Even an empty file counts as this much, so that a layer cannot use up the disk's inodes for free. */
const INODE_BYTES = KiB;
/** This much of the disk is left free for the ledger, which shares it. */
const RESERVE = { bytes: 256 * MiB, inodes: 4096 };

/** The host folder in which an image is downloaded and unpacked, and the most that it may hold. */
export interface StagingArea {
  folder: string;
  maxBytes: number;
}

/**
 * Runs `work`, and rejects once `path` in the box is larger than `maxBytes` or the disk is nearly full. The caller
 * then ends the box.
 *
 * The sizes that a layer declares prove nothing, since it may be compressed, sparse or all folders. So this watches
 * the disk's free space, which is cheap, and measures the folder only when enough space has gone that the folder
 * could be over the limit.
 */
export async function withinQuota<T>(
  sandbox: ToolSandbox,
  { folder, maxBytes }: StagingArea,
  work: () => Promise<T>,
  path = '.',
): Promise<T> {
  const failed = deferred<never>();
  // `bytes` is the folder's size when it was last measured, and `used` is the whole disk's usage at that time.
  let last = { bytes: 0, used: diskUsedOrThrowIfFull(folder) };
  let isMeasuring = false;

  async function check(): Promise<void> {
    const used = diskUsedOrThrowIfFull(folder);
    // Lower the baseline when other programs free space, so that this cannot hide the image's growth.
    last.used = Math.min(last.used, used);
    if (isMeasuring || last.bytes + used - last.used <= maxBytes) return;
    isMeasuring = true;
    // Ignore `du`'s errors, because files come and go while it runs. They can only make its result too low.
    last = { bytes: (await runDu(sandbox, path)).bytes, used };
    isMeasuring = false;
    if (last.bytes > maxBytes) throw tooLarge(maxBytes);
  }

  const timer = setInterval(() => check().catch(failed.reject), CHECK_INTERVAL_MS);
  try {
    return await Promise.race([failed.promise, work()]);
  } finally {
    clearInterval(timer);
  }
}

/** Returns the size of a finished folder, or throws if that is over the limit. */
export async function measureFolder(
  sandbox: ToolSandbox,
  { maxBytes }: StagingArea,
  path: string,
): Promise<number> {
  const { bytes, errorOutput } = await runDu(sandbox, path);
  if (errorOutput)
    throw new CofferdamError('unavailable', `it could not be measured: ${summarizeError(errorOutput)}`);
  if (bytes > maxBytes) throw tooLarge(maxBytes);
  return bytes;
}

async function runDu({ run }: ToolSandbox, path: string): Promise<{ bytes: number; errorOutput: string }> {
  const du = (unit: string) => run(['du', '--summarize', unit, path]);
  const outcomes = await Promise.all([du('--block-size=1'), du('--inodes')]);
  const [bytes = 0, inodes = 0] = outcomes.map(({ stdout }) => Number.parseInt(stdout.toString(), 10) || 0);
  return { bytes: bytes + INODE_BYTES * inodes, errorOutput: outcomes.map(({ stderr }) => stderr).join('') };
}

/** Returns the bytes in use on the disk that holds `folder`. Throws if that disk is nearly full. */
function diskUsedOrThrowIfFull(folder: string): number {
  const { blocks, bavail, bsize, files, ffree } = statfsSync(folder);
  // Some file systems have no fixed number of inodes, and report none.
  if (bavail * bsize < RESERVE.bytes || (files > 0 && ffree < RESERVE.inodes)) {
    throw new CofferdamError('unavailable', "the data directory's disk is nearly full; free some space");
  }
  return (blocks - bavail) * bsize + INODE_BYTES * (files - ffree);
}

function tooLarge(maxBytes: number): CofferdamError {
  return badImageError(`it is larger than the image cache, which holds ${formatSize(maxBytes)}`);
}
