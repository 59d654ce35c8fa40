import { type FileHandle, mkdir, open, readdir, rename, rm } from 'node:fs/promises';
import { basename, dirname } from 'node:path';
import type { AuditBlock, Checkpoint } from '../../api/audit-event.ts';
import { abortable } from '../../resilience/wait.ts';
import { linesOf } from '../export.ts';
import { findTail, mendTail } from './file-tail.ts';
import { reasonOf } from './reason.ts';
import type { Sink } from './sink.ts';

interface FileOptions {
  path: string;
  /** A file that has reached this size gets no more blocks. */
  size: number;
  /** How many rotated files to keep. */
  keep: number;
}

/**
 * Each file is an unbroken chain of whole blocks, so it verifies by itself. Nothing is remembered between
 * writes: the files say what they have, whoever wrote or moved them last.
 */
export function fileSink(options: FileOptions): Sink {
  let underWay: Promise<void> | undefined;
  return {
    async write(blocks, signal) {
      try {
        while (underWay) await abortable(underWay, signal);
        signal.throwIfAborted();
        underWay = store(blocks, options).finally(() => {
          underWay = undefined;
        });
        await abortable(underWay, signal);
      } catch (error) {
        signal.throwIfAborted();
        throw new Error(`The audit file ${options.path}: ${reasonOf(error)}`);
      }
    },
    close: async () => underWay?.catch(() => {}),
  };
}

async function store(blocks: AuditBlock[], options: FileOptions): Promise<void> {
  const directory = dirname(options.path);
  await mkdir(directory, { recursive: true, mode: 0o700 });
  for (let left = await fill(blocks, options); left.length > 0; left = await fill(left, options))
    await rotate(options);
  await withFile(directory, 'r', (handle) => handle.sync());
}

/** Appends the blocks that belong in the current file, and returns those that need a new one. */
function fill(blocks: AuditBlock[], { path, size: limit }: FileOptions): Promise<AuditBlock[]> {
  return withFile(path, 'a+', async (file) => {
    let { size, checkpoint: last } = await mendTail(file);
    last ??= await lastRotated(path);
    const left = blocks.filter(({ checkpoint }) => !last || !isCovered(checkpoint, last));
    const texts: string[] = [];
    for (const block of left) {
      if (size > 0 && (size >= limit || block.checkpoint.previous !== last?.hash)) break;
      const text = linesOf(block);
      texts.push(text);
      size += Buffer.byteLength(text);
      last = block.checkpoint;
    }
    await file.appendFile(texts.join(''));
    await file.datasync();
    return left.slice(texts.length);
  });
}

/** A block that was sealed later is new whatever its numbers: its ledger was restored, or started afresh. */
const isCovered = (checkpoint: Checkpoint, by: Checkpoint) =>
  checkpoint.last <= by.last && checkpoint.timestamp <= by.timestamp;

async function rotate({ path, keep }: FileOptions): Promise<void> {
  const numbers = await rotations(path);
  const next = (numbers.at(-1) ?? 0) + 1;
  await rename(path, rotatedPath(path, next));
  for (const number of [...numbers, next].slice(0, -keep))
    await rm(rotatedPath(path, number), { force: true });
}

async function lastRotated(path: string): Promise<Checkpoint | undefined> {
  const newest = (await rotations(path)).at(-1);
  if (newest === undefined) return undefined;
  const tail = await withFile(rotatedPath(path, newest), 'r', async (file) =>
    findTail(file, (await file.stat()).size),
  );
  return tail.checkpoint;
}

const rotatedPath = (path: string, number: number) => `${path}.${String(number).padStart(6, '0')}`;

/** The numbers of the rotated files, from the oldest. */
async function rotations(path: string): Promise<number[]> {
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
