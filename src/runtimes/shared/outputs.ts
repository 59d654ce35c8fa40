import { createHash } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { MAX_FILES } from '../../api/spec.ts';
import { forEachSlice } from '../../primitives/bytes.ts';
import { formatSize } from '../../primitives/units.ts';
import { descend } from './glob.ts';
import type { Init } from './init/init.ts';
import { InitError } from './init/multiplexer.ts';

const MAX_OMISSIONS = 100;
const MAX_PATH_LENGTH = 1024;
/** Matching runs on the event loop, so it yields this often. */
const YIELD_INTERVAL_MS = 5;

export interface Outputs {
  files: { path: string; bytes: Buffer; sha256: string }[];
  omitted: { path: string; why: string }[];
}

/**
 * Reads the workspace's files that match `patterns` out of a box. Each is added to `found` as soon as it is read,
 * so that a caller who gives up keeps those files.
 */
export async function collectOutputs(
  init: Init,
  patterns: string[],
  maxBytes: number,
  found: Outputs,
  signal: AbortSignal,
) {
  let bytesLeft = maxBytes;
  let yieldedAt = performance.now();
  const omit = (path: string, why: string) => {
    if (found.omitted.length < MAX_OMISSIONS) found.omitted.push({ path, why });
  };
  const omitIfUnreadable = (path: string, work: Promise<void>) =>
    work.catch((error) => {
      if (!(error instanceof InitError)) throw error;
      omit(path, error.message);
    });

  async function collectFile(path: string): Promise<void> {
    if (found.files.length === MAX_FILES) return omit(path, `only ${MAX_FILES} files are kept`);
    const bytes = await init.readFile(path, bytesLeft);
    if (!bytes) return omit(path, `output files are limited to ${formatSize(maxBytes)} in all`);
    bytesLeft -= bytes.length;
    const hash = createHash('sha256');
    await forEachSlice([bytes], (slice) => hash.update(slice));
    found.files.push({ path, bytes, sha256: hash.digest('hex') });
  }

  async function walk(folder: string, folderPatterns: string[]): Promise<void> {
    const entries = await init.list(`${folder}.`);
    if (!entries) return omit(folder || '.', 'the folder has too many entries');
    // Two names that are not valid UTF-8 can decode to the same string, so the map removes duplicates.
    const kinds = new Map(entries.map(({ name, kind }) => [name, kind]));
    for (const name of [...kinds.keys()].sort()) {
      if (performance.now() - yieldedAt > YIELD_INTERVAL_MS) {
        await nextTurn();
        yieldedAt = performance.now();
      }
      signal.throwIfAborted();
      const path = folder + name;
      const kind = kinds.get(name);
      const remainders = descend(folderPatterns, name);
      const isMatch = remainders.includes('');
      if (remainders.length === 0) continue;
      if (path.length > MAX_PATH_LENGTH) omit(path.slice(0, MAX_PATH_LENGTH), 'the path is too long');
      else if (kind === 'directory')
        await omitIfUnreadable(path, walk(`${path}/`, isMatch ? ['**'] : remainders));
      else if (kind === 'file' && isMatch) await omitIfUnreadable(path, collectFile(path));
      else if (kind === 'link' && remainders.some((rest) => !rest.startsWith('**')))
        omit(path, 'symbolic links are not followed');
      else if (isMatch) omit(path, 'it is not a regular file');
    }
  }

  await omitIfUnreadable('.', walk('', patterns));
}
