/** Implements E2B's RPC service `filesystem.Filesystem`. */
import * as z from 'zod';
import type { FileInfo } from '../../api/sandbox.ts';
import { CofferdamError, quote } from '../../primitives/errors.ts';
import { validate } from '../../primitives/validate.ts';
import type { RpcMethod } from './connect.ts';
import { fromHome } from './request.ts';

const MAX_LISTED_ENTRIES = 50_000;
/** Each kind of file has a name in E2B's protocol, and a letter in `ls -l`. */
const FILE_TYPES = {
  file: ['FILE_TYPE_FILE', '-'],
  directory: ['FILE_TYPE_DIRECTORY', 'd'],
  link: ['FILE_TYPE_SYMLINK', 'l'],
  other: ['FILE_TYPE_UNSPECIFIED', '?'],
};

const path = z.string().default('').transform(fromHome);
const fileRequest = z.object({ path });
const listRequest = z.object({ path, depth: z.int().min(0).default(1) });
const moveRequest = z.object({ source: path, destination: path });

const ignoreNotFound = (error: CofferdamError) =>
  error.code === 'not_found' ? undefined : Promise.reject(error);

export const filesystemMethods: Record<string, RpcMethod> = {
  Stat: async (message, { call }) => ({ entry: entryOf(await call('stat', validate(fileRequest, message))) }),

  async MakeDir(message, { call }) {
    const folder = validate(fileRequest, message);
    const existing = await call('stat', folder).catch(ignoreNotFound);
    if (!existing) return { entry: entryOf(await call('mkdir', folder)) };
    const code = existing.kind === 'directory' ? 'conflict' : 'invalid';
    throw new CofferdamError(code, `${quote(existing.path)} is a ${existing.kind} already.`);
  },

  async Move(message, { call }) {
    const { source, destination } = validate(moveRequest, message);
    return { entry: entryOf(await call('move', { path: source, to: destination })) };
  },

  async Remove(message, { call }) {
    await call('remove', validate(fileRequest, message)).catch(ignoreNotFound);
    return {};
  },

  async ListDir(message, { call, signal }) {
    const root = validate(listRequest, message);
    const entries: object[] = [];
    async function walk(folder: string, depth: number): Promise<void> {
      signal.throwIfAborted();
      for (const info of (await call('list', { path: folder })).items) {
        entries.push(entryOf(info));
        if (entries.length > MAX_LISTED_ENTRIES)
          throw new CofferdamError(
            'invalid',
            `${quote(root.path)} has over ${MAX_LISTED_ENTRIES} entries to that depth.`,
          );
        if (info.kind === 'directory' && depth > 1) await walk(info.path, depth - 1);
      }
    }
    await walk(root.path, root.depth);
    return { entries };
  },
};

function entryOf({ name, path, kind, size, mode, modifiedAt, target }: FileInfo): object {
  const [type, letter] = FILE_TYPES[kind];
  const permissionBits = [...'rwxrwxrwx'].map((right, index) => (mode & (0o400 >> index) ? right : '-'));
  return {
    name,
    path,
    type,
    size: String(size),
    mode,
    permissions: letter + permissionBits.join(''),
    owner: 'user',
    group: 'user',
    modifiedTime: modifiedAt,
    symlinkTarget: target,
  };
}
