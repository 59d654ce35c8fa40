import { setImmediate as nextTurn } from 'node:timers/promises';
import { MAX_FILES } from '../../api/spec.ts';
import { formatSize } from '../../primitives/units.ts';
import { descend } from './glob.ts';
import type { Init } from './init/init.ts';
import { InitError } from './init/multiplexer.ts';

const MAX_OMISSIONS = 100;
const MAX_PATH = 1024;
/** Matching runs on the event loop, and gives way this often. */
const SLICE = 5;

export interface Outputs {
  files: { path: string; bytes: Buffer }[];
  omitted: { path: string; why: string }[];
}

/** Adds the files that match to `found` as it goes, so that a caller who gives up keeps what there is. */
export async function collectOutputs(
  init: Init,
  patterns: string[],
  limit: number,
  found: Outputs,
  signal: AbortSignal,
) {
  let room = limit;
  let gaveWayAt = performance.now();
  const omit = (path: string, why: string) => {
    if (found.omitted.length < MAX_OMISSIONS) found.omitted.push({ path, why });
  };
  const unlessUnreadable = (path: string, work: Promise<void>) =>
    work.catch((error) => {
      if (!(error instanceof InitError)) throw error;
      omit(path, error.message);
    });

  async function keep(path: string): Promise<void> {
    if (found.files.length === MAX_FILES) return omit(path, `only ${MAX_FILES} files are kept`);
    const bytes = await init.readFile(path, room);
    if (!bytes) return omit(path, `output files are limited to ${formatSize(limit)} in all`);
    room -= bytes.length;
    found.files.push({ path, bytes });
  }

  async function walk(folder: string, wanted: string[]): Promise<void> {
    const entries = await init.list(`${folder}.`);
    if (!entries) return omit(folder || '.', 'the folder has too many entries');
    // Names that are not UTF-8 can come out alike.
    const kinds = new Map(entries.map(({ name, kind }) => [name, kind]));
    for (const name of [...kinds.keys()].sort()) {
      if (performance.now() - gaveWayAt > SLICE) gaveWayAt = await nextTurn().then(() => performance.now());
      signal.throwIfAborted();
      const [path, kind, remainders] = [folder + name, kinds.get(name), descend(wanted, name)];
      const isMatch = remainders.includes('');
      if (remainders.length === 0) continue;
      if (path.length > MAX_PATH) omit(path.slice(0, MAX_PATH), 'the path is too long');
      else if (kind === 'directory')
        await unlessUnreadable(path, walk(`${path}/`, isMatch ? ['**'] : remainders));
      else if (kind === 'file' && isMatch) await unlessUnreadable(path, keep(path));
      else if (kind === 'link' && remainders.some((rest) => !rest.startsWith('**')))
        omit(path, 'symbolic links are not followed');
      else if (isMatch) omit(path, 'it is not a regular file');
    }
  }

  await unlessUnreadable('.', walk('', patterns));
}
