/** The service `filesystem.Filesystem`. */
import * as z from 'zod';
import type { FileInfo } from '../../api/sandbox.ts';
import { CofferdamError, quote } from '../../primitives/errors.ts';
import { validate } from '../../primitives/validate.ts';
import type { RpcMethod } from './connect.ts';
import { fromHome } from './exchange.ts';

const MAX_LISTED = 50_000;
const TYPES = {
  file: ['FILE_TYPE_FILE', '-'],
  directory: ['FILE_TYPE_DIRECTORY', 'd'],
  link: ['FILE_TYPE_SYMLINK', 'l'],
  other: ['FILE_TYPE_UNSPECIFIED', '?'],
};

const path = z.string().default('').transform(fromHome);
const ofFile = z.object({ path });
const ofFolder = z.object({ path, depth: z.int().min(0).default(1) });
const ofMove = z.object({ source: path, destination: path });

const unlessMissing = (error: CofferdamError) =>
  error.code === 'not_found' ? undefined : Promise.reject(error);

export const filesystemMethods: Record<string, RpcMethod> = {
  Stat: async (message, { call }) => ({ entry: entryOf(await call('stat', validate(ofFile, message))) }),

  async MakeDir(message, { call }) {
    const folder = validate(ofFile, message);
    const known = await call('stat', folder).catch(unlessMissing);
    if (!known) return { entry: entryOf(await call('mkdir', folder)) };
    const code = known.kind === 'directory' ? 'conflict' : 'invalid';
    throw new CofferdamError(code, `${quote(known.path)} is a ${known.kind} already.`);
  },

  async Move(message, { call }) {
    const { source, destination } = validate(ofMove, message);
    return { entry: entryOf(await call('move', { path: source, to: destination })) };
  },

  async Remove(message, { call }) {
    await call('remove', validate(ofFile, message)).catch(unlessMissing);
    return {};
  },

  async ListDir(message, { call, signal }) {
    const top = validate(ofFolder, message);
    const entries: object[] = [];
    async function walk(folder: string, depth: number): Promise<void> {
      signal.throwIfAborted();
      for (const info of (await call('list', { path: folder })).items) {
        if (entries.push(entryOf(info)) > MAX_LISTED)
          throw new CofferdamError(
            'invalid',
            `${quote(top.path)} has over ${MAX_LISTED} entries to that depth.`,
          );
        if (info.kind === 'directory' && depth > 1) await walk(info.path, depth - 1);
      }
    }
    await walk(top.path, top.depth);
    return { entries };
  },
};

function entryOf({ name, path, kind, size, mode, modifiedAt, target }: FileInfo): object {
  const [type, letter] = TYPES[kind];
  const rights = [...'rwxrwxrwx'].map((right, index) => (mode & (0o400 >> index) ? right : '-'));
  return {
    name,
    path,
    type,
    size: String(size),
    mode,
    permissions: letter + rights.join(''),
    owner: 'user',
    group: 'user',
    modifiedTime: modifiedAt,
    symlinkTarget: target,
  };
}
