/** What each tool does in a sandbox. */
import type { CallToolResult, ContentBlock } from '@modelcontextprotocol/sdk/types.js';
import type { CommandSpec, FileInfo } from '../api/sandbox.ts';
import type { CommandOptions, Sandbox } from '../api/sandbox-api.ts';
import { CofferdamError, quote } from '../primitives/errors.ts';
import { Excerpt, excerptOf, imageIn, MAX_IMAGE, text } from './content.ts';

const MAX_IMAGES = 4;

export async function run(
  sandbox: Sandbox,
  cmd: CommandSpec['cmd'],
  options: CommandOptions & { signal: AbortSignal },
): Promise<CallToolResult> {
  const [stdout, stderr] = [new Excerpt(), new Excerpt()];
  const before = await picturesIn(sandbox);
  const { exitCode, error } = await sandbox.exec(cmd, {
    ...options,
    onStdout: stdout.add,
    onStderr: stderr.add,
  });
  const parts = [
    String(stdout),
    String(stderr) && `[stderr]\n${stderr}`,
    exitCode !== 0 && `[${error ?? `exit code ${exitCode}`}]`,
  ].filter((part) => typeof part === 'string' && part !== '') as string[];
  const words = parts.reduce(
    (all, part) => (all && !all.endsWith('\n') ? `${all}\n${part}` : all + part),
    '',
  );

  const isNew = (file: FileInfo) =>
    !before.some((old) => old.name === file.name && old.modifiedAt === file.modifiedAt);
  const made = (await picturesIn(sandbox)).filter(isNew);
  const content = [text(words || '[no output]')];
  for (const { path } of made.slice(0, MAX_IMAGES)) content.push(text(path), await show(sandbox, path));
  if (made.length > MAX_IMAGES)
    content.push(text(`[${made.length - MAX_IMAGES} more images are not shown.]`));
  return { content, isError: exitCode !== 0 };
}

/** A workspace that cannot be listed must not keep commands from running. */
async function picturesIn(sandbox: Sandbox): Promise<FileInfo[]> {
  const files = await sandbox.files.list().catch((error) => {
    if (error instanceof CofferdamError && ['too_large', 'forbidden'].includes(error.code)) return [];
    throw error;
  });
  return files.filter(({ kind, name }) => kind === 'file' && /\.(png|jpe?g|gif|webp)$/i.test(name));
}

export async function show(sandbox: Sandbox, path: string): Promise<ContentBlock> {
  const excerpt = new Excerpt();
  const pieces: Buffer[] = [];
  let size = 0;
  for await (const piece of sandbox.files.stream(path)) {
    if (size <= MAX_IMAGE) pieces.push(piece);
    size += piece.length;
    excerpt.add(piece);
  }
  const start = Buffer.concat(pieces);
  const image = imageIn(start);
  if (image && size <= MAX_IMAGE) return image;
  if (image)
    return text(`[${quote(path)} is an image of ${size} bytes. Scale it down to ${MAX_IMAGE} to see it.]`);
  if (start.includes(0))
    return text(`[${quote(path)} has ${size} bytes that are neither text nor an image.]`);
  return text(String(excerpt));
}

export async function list(sandbox: Sandbox, path: string): Promise<ContentBlock> {
  const lines = (await sandbox.files.list(path)).map(({ name, kind, size, target }) => {
    if (kind === 'directory') return `${name}/`;
    return target ? `${name} -> ${target}` : `${name} (${size} bytes)`;
  });
  return text(excerptOf(Buffer.from(lines.join('\n'))) || '[empty]');
}
