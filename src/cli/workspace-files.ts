/** Moves files between the user's disk and a task. */
import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, relative, resolve } from 'node:path';
import type { Api } from '../api/api.ts';
import { type FileContent, MAX_FILES } from '../api/spec.ts';
import type { Task } from '../api/task.ts';
import { CofferdamError, quote } from '../primitives/errors.ts';
import { formatSize, MiB } from '../primitives/units.ts';
import { say } from './print.ts';

const MAX_UPLOAD_BYTES = 256 * MiB;

/** Says whether a relative path leads out of its base folder. */
const escapesFolder = (path: string) => path === '..' || path.startsWith('../');

/**
 * Reads the files that `--file` names. A path below the current folder has the same relative path in the workspace.
 * Any other file or folder goes to the top of the workspace.
 */
export async function readInputs(paths: string[]): Promise<Record<string, FileContent>> {
  const files = new Map<string, FileContent>();
  const sources = new Map<string, string>();
  let size = 0;

  async function add(source: string, target: string): Promise<void> {
    const fileError = (problem: string) =>
      new CofferdamError('invalid', `--file: ${quote(source)} ${problem}.`);
    const stat = statSync(source, { throwIfNoEntry: false });
    if (!stat) throw fileError('does not exist');
    if (stat.isDirectory()) {
      for (const entry of readdirSync(source, { withFileTypes: true })) {
        const path = join(source, entry.name);
        // Skip links, because one in a folder of untrusted code may point at any of the user's secrets.
        if (entry.isFile() || entry.isDirectory()) await add(path, join(target, entry.name));
        else await say(`Left out ${quote(path)}, which is a link or a special file.`);
      }
      return;
    }
    const earlierSource = sources.get(target);
    if (earlierSource === resolve(source)) return;
    if (earlierSource)
      throw fileError(`and ${quote(earlierSource)} would both be ${quote(target)} in the workspace`);
    size += stat.size;
    if (size > MAX_UPLOAD_BYTES || files.size === MAX_FILES) {
      throw fileError(`goes over the limit of ${MAX_FILES} files and ${formatSize(MAX_UPLOAD_BYTES)} in all`);
    }
    sources.set(target, resolve(source));
    files.set(target, { base64: readFileSync(source, 'base64'), executable: (stat.mode & 0o100) !== 0 });
  }

  for (const path of paths) {
    const relativePath = relative('.', path);
    await add(path, escapesFolder(relativePath) ? basename(resolve(path)) : relativePath);
  }
  return Object.fromEntries(files);
}

export async function saveOutputs(api: Api, { id, result }: Task, directory: string): Promise<void> {
  for (const { path } of result?.files ?? []) {
    const target = resolve(directory, path);
    if (escapesFolder(relative(directory, target)))
      throw new CofferdamError('invalid', `${quote(path)} leads out of ${directory}.`);
    mkdirSync(dirname(target), { recursive: true });
    writeFileSync(target, await api.file(id, path));
  }
  for (const { path, why } of result?.omittedFiles ?? []) await say(`Left out ${quote(path)}: ${why}`);
}
