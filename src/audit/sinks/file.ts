import { type FileHandle, mkdir, open, readdir, rename, rm } from 'node:fs/promises';
import { basename, dirname } from 'node:path';
import type { AuditBlock, Checkpoint } from '../../api/audit-event.ts';
import { abortable } from '../../resilience/wait.ts';
import { linesOf } from '../export.ts';
import { findTail, repairTail } from './file-tail.ts';
import { rootCauseOf } from './root-cause.ts';
import type { Sink } from './sink.ts';

interface FileOptions {
  path: string;
  /** A file that has reached this size gets no more blocks. */
  size: number;
  /** How many rotated files to keep. */
  keep: number;
}

/**
 * Creates a sink that copies the audit log to rotating files. A block is a run of events and the checkpoint (a
 * signed hash) that seals them. Each file is an unbroken chain of whole blocks, so it can be verified alone. The
 * sink keeps no position between writes. It reads that from the files, so it does not matter who wrote or moved
 * them last.
 */
export function fileSink(options: FileOptions): Sink {
  let currentWrite: Promise<void> | undefined;
  return {
    async write(blocks, signal) {
      try {
        while (currentWrite) await abortable(currentWrite, signal);
        signal.throwIfAborted();
        currentWrite = writeBlocks(blocks, options).finally(() => {
          currentWrite = undefined;
        });
        await abortable(currentWrite, signal);
      } catch (error) {
        signal.throwIfAborted();
        throw new Error(`The audit file ${options.path}: ${rootCauseOf(error)}`);
      }
    },
    close: async () => currentWrite?.catch(() => {}),
  };
}

async function writeBlocks(blocks: AuditBlock[], options: FileOptions): Promise<void> {
  const directory = dirname(options.path);
  await mkdir(directory, { recursive: true, mode: 0o700 });
  let remaining = await appendToCurrentFile(blocks, options);
  while (remaining.length > 0) {
    await rotate(options);
    remaining = await appendToCurrentFile(remaining, options);
  }
  await withFile(directory, 'r', (handle) => handle.sync());
}

/** Appends the blocks that belong in the current file, and returns those that need a new one. */
function appendToCurrentFile(
  blocks: AuditBlock[],
  { path, size: limit }: FileOptions,
): Promise<AuditBlock[]> {
  return withFile(path, 'a+', async (file) => {
    let { size, checkpoint: last } = await repairTail(file);
    last ??= await lastRotatedCheckpoint(path);
    const remaining = blocks.filter(({ checkpoint }) => !last || !isAlreadyWritten(checkpoint, last));
    const texts: string[] = [];
    for (const block of remaining) {
      if (size > 0 && (size >= limit || block.checkpoint.previous !== last?.hash)) break;
      const text = linesOf(block);
      texts.push(text);
      size += Buffer.byteLength(text);
      last = block.checkpoint;
    }
    await file.appendFile(texts.join(''));
    await file.datasync();
    return remaining.slice(texts.length);
  });
}

/**
 * Compares the time as well as the sequence number. After a ledger is restored or replaced, a new block can have
 * lower numbers than those already written.
 */
const isAlreadyWritten = (checkpoint: Checkpoint, lastWritten: Checkpoint) =>
  checkpoint.last <= lastWritten.last && checkpoint.timestamp <= lastWritten.timestamp;

async function rotate({ path, keep }: FileOptions): Promise<void> {
  const numbers = await rotationNumbers(path);
  const next = (numbers.at(-1) ?? 0) + 1;
  await rename(path, rotatedPath(path, next));
  for (const number of [...numbers, next].slice(0, -keep))
    await rm(rotatedPath(path, number), { force: true });
}

async function lastRotatedCheckpoint(path: string): Promise<Checkpoint | undefined> {
  const newest = (await rotationNumbers(path)).at(-1);
  if (newest === undefined) return undefined;
  const tail = await withFile(rotatedPath(path, newest), 'r', async (file) =>
    findTail(file, (await file.stat()).size),
  );
  return tail.checkpoint;
}

const rotatedPath = (path: string, number: number) => `${path}.${String(number).padStart(6, '0')}`;

/** Returns the numbers of the rotated files, oldest first. */
async function rotationNumbers(path: string): Promise<number[]> {
  return (await readdir(dirname(path)))
    .map((name) => ({ name, number: Number(/\d+$/.exec(name)?.[0] ?? 0) }))
    .filter(({ name, number }) => name === basename(rotatedPath(path, number)))
    .map(({ number }) => number)
    .sort((a, b) => a - b);
}

async function withFile<T>(path: string, flags: string, use: (file: FileHandle) => Promise<T>): Promise<T> {
  const file = await open(path, flags, 0o600);
  try {
    return await use(file);
  } finally {
    await file.close();
  }
}
