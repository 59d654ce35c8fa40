/** Copies files and folders between the user's disk and a live sandbox, as `cp -r` would. */
import { createReadStream, mkdirSync, readdirSync, renameSync, rmSync, statSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { basename, dirname, join, posix, resolve } from 'node:path';
import type { FileInfo } from '../api/sandbox.ts';
import type { Sandbox } from '../api/sandbox-api.ts';
import { CofferdamError, quote } from '../primitives/errors.ts';
import { say } from './print.ts';

type SandboxFiles = Sandbox['files'];

/** `ID:PATH` names a path in a sandbox. A local path that contains a colon must start with `./` or `/`. */
export function parseCopyPath(argument: string): { id?: string; path: string } {
  const [, id, path] = /^([^./:][^:]*):(.*)$/s.exec(argument) ?? [];
  return id ? { id, path: path || '.' } : { path: argument };
}

const reportSkipped = (path: string) => say(`Left out ${quote(path)}, which is a link or a special file.`);

/** Copies from the user's disk into the sandbox, and returns the paths of the files that it wrote. */
export async function copyIn(files: SandboxFiles, source: string, target: string): Promise<string[]> {
  const copied: string[] = [];
  async function copy(from: string, to: string): Promise<void> {
    const stat = statSync(from, { throwIfNoEntry: false });
    if (!stat) throw new CofferdamError('invalid', `${quote(from)} does not exist.`);
    if (!stat.isDirectory()) {
      const executable = (stat.mode & 0o100) !== 0;
      const written = await files.write(to, createReadStream(from), { executable });
      copied.push(written.path);
      return;
    }
    await files.mkdir(to);
    for (const entry of readdirSync(from, { withFileTypes: true })) {
      const path = join(from, entry.name);
      // Skip links, because one in a folder of untrusted code may point at any of the user's secrets.
      await (entry.isFile() || entry.isDirectory()
        ? copy(path, posix.join(to, entry.name))
        : reportSkipped(path));
    }
  }

  const existing = await files.stat(target).catch(() => undefined);
  const goesInside = (existing?.kind === 'directory' || target.endsWith('/')) && basename(source) !== '.';
  await copy(source, goesInside ? posix.join(target, basename(resolve(source))) : target);
  return copied;
}

/** Copies from the sandbox to the user's disk, and returns the paths of the files that it wrote. */
export async function copyOut(files: SandboxFiles, source: string, target: string): Promise<string[]> {
  const copied: string[] = [];
  async function copy({ kind, path, mode }: FileInfo, to: string): Promise<void> {
    if (kind === 'directory') {
      mkdirSync(to, { recursive: true });
      for (const entry of await files.list(path)) {
        const isFileOrFolder = entry.kind === 'file' || entry.kind === 'directory';
        await (isFileOrFolder ? copy(entry, join(to, basename(entry.name))) : reportSkipped(entry.path));
      }
      return;
    }
    // The file is written under a temporary name, so that a failed copy leaves the old file intact.
    const tempPath = join(dirname(to), `.cofferdam-${process.pid}`);
    mkdirSync(dirname(to), { recursive: true });
    try {
      await writeFile(tempPath, files.stream(path), {
        flag: 'wx',
        mode: kind === 'file' && mode & 0o100 ? 0o777 : 0o666,
      });
      renameSync(tempPath, to);
    } finally {
      rmSync(tempPath, { force: true });
    }
    copied.push(to);
  }

  const found = await files.stat(source);
  const isTargetFolder = statSync(target, { throwIfNoEntry: false })?.isDirectory() || target.endsWith('/');
  await copy(found, isTargetFolder && basename(source) !== '.' ? join(target, basename(found.name)) : target);
  return copied;
}
