/** These functions do the work of the MCP tools in a sandbox. */
import type { CallToolResult, ContentBlock } from '@modelcontextprotocol/sdk/types.js';
import type { CommandSpec, FileInfo } from '../api/sandbox.ts';
import type { CommandOptions, Sandbox } from '../api/sandbox-api.ts';
import { CofferdamError, quote } from '../primitives/errors.ts';
import { Excerpt, excerptOf, imageBlock, MAX_IMAGE_BYTES, textBlock } from './content.ts';

const MAX_IMAGES = 4;

/** Runs a command, and returns its output with any images that it created or changed in the workspace. */
export async function runCommand(
  sandbox: Sandbox,
  cmd: CommandSpec['cmd'],
  options: CommandOptions & { signal: AbortSignal },
): Promise<CallToolResult> {
  const stdout = new Excerpt();
  const stderr = new Excerpt();
  const oldImages = await listImages(sandbox);
  const { exitCode, error } = await sandbox.exec(cmd, {
    ...options,
    onStdout: stdout.add,
    onStderr: stderr.add,
  });
  let output = String(stdout);
  if (String(stderr)) output = appendOnNewLine(output, `[stderr]\n${stderr}`);
  if (exitCode !== 0) output = appendOnNewLine(output, `[${error ?? `exit code ${exitCode}`}]`);

  const isNew = (file: FileInfo) =>
    !oldImages.some((old) => old.name === file.name && old.modifiedAt === file.modifiedAt);
  const newImages = (await listImages(sandbox)).filter(isNew);
  const content = [textBlock(output || '[no output]')];
  for (const { path } of newImages.slice(0, MAX_IMAGES))
    content.push(textBlock(path), await readFile(sandbox, path));
  if (newImages.length > MAX_IMAGES)
    content.push(textBlock(`[${newImages.length - MAX_IMAGES} more images are not shown.]`));
  return { content, isError: exitCode !== 0 };
}

function appendOnNewLine(text: string, addition: string): string {
  return text === '' || text.endsWith('\n') ? text + addition : `${text}\n${addition}`;
}

/**
 * Lists the images at the top of the workspace. If it is too large to list or is not readable, the list is empty,
 * so that the command still runs.
 */
async function listImages(sandbox: Sandbox): Promise<FileInfo[]> {
  const files = await sandbox.files.list().catch((error) => {
    if (error instanceof CofferdamError && ['too_large', 'forbidden'].includes(error.code)) return [];
    throw error;
  });
  return files.filter(({ kind, name }) => kind === 'file' && /\.(png|jpe?g|gif|webp)$/i.test(name));
}

/** Returns a file as an image, as an excerpt of its text, or as a note that says why it cannot be shown. */
export async function readFile(sandbox: Sandbox, path: string): Promise<ContentBlock> {
  const excerpt = new Excerpt();
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of sandbox.files.stream(path)) {
    if (size <= MAX_IMAGE_BYTES) chunks.push(chunk);
    size += chunk.length;
    excerpt.add(chunk);
  }
  const start = Buffer.concat(chunks);
  const image = imageBlock(start);
  if (image && size <= MAX_IMAGE_BYTES) return image;
  if (image)
    return textBlock(
      `[${quote(path)} is an image of ${size} bytes. Scale it down to ${MAX_IMAGE_BYTES} to see it.]`,
    );
  if (start.includes(0))
    return textBlock(`[${quote(path)} has ${size} bytes that are neither text nor an image.]`);
  return textBlock(String(excerpt));
}

export async function listFiles(sandbox: Sandbox, path: string): Promise<ContentBlock> {
  const lines = (await sandbox.files.list(path)).map(({ name, kind, size, target }) => {
    if (kind === 'directory') return `${name}/`;
    return target ? `${name} -> ${target}` : `${name} (${size} bytes)`;
  });
  return textBlock(excerptOf(Buffer.from(lines.join('\n'))) || '[empty]');
}
