/**
 * Finds and repairs the end of an audit file. The file is a series of blocks: lines of events, and then one line
 * with the checkpoint that seals them.
 */
import type { FileHandle } from 'node:fs/promises';
import { type Checkpoint, checkpointSchema } from '../../api/audit-event.ts';
import { KiB } from '../../primitives/units.ts';

/**
 * The start of a checkpoint's line. JSON has no bare newline inside a value, so no task's text can look like this.
 */
const CHECKPOINT_LINE_PREFIX = '\n{"checkpoint":';
const AUDIT_FILE_PREFIX = '{"sequence":';

/** Where a file's last whole block ends. */
export interface Tail {
  size: number;
  checkpoint?: Checkpoint;
}

/** Truncates whatever a crash or a full disk has left after the last whole block. */
export async function repairTail(file: FileHandle): Promise<Tail> {
  const { size } = await file.stat();
  // Ignore trailing zeros, which a power cut can leave in place of the data.
  const start = (await read(file, 0, AUDIT_FILE_PREFIX.length)).toString().replace(/\0+$/, '');
  if (!AUDIT_FILE_PREFIX.startsWith(start))
    throw new Error('it holds something other than an audit log; move it, or choose another path');
  const tail = await findTail(file, size);
  if (tail.size < size) await file.truncate(tail.size);
  return tail;
}

/** Searches backwards, in growing steps, for the last valid checkpoint line within the first `size` bytes. */
export async function findTail(file: FileHandle, size: number): Promise<Tail> {
  for (let length = 16 * KiB; ; length *= 4) {
    const from = Math.max(0, size - length);
    const bytes = await read(file, from, size - from);
    const lines = bytes.subarray(0, bytes.lastIndexOf('\n') + 1);
    const start = lines.lastIndexOf(CHECKPOINT_LINE_PREFIX);
    if (start >= 0) {
      const end = lines.indexOf('\n', start + 1) + 1;
      const checkpoint = checkpointIn(lines.toString('utf8', start, end));
      return checkpoint ? { size: from + end, checkpoint } : findTail(file, from + start);
    }
    if (from === 0) return { size: 0 };
  }
}

function checkpointIn(line: string): Checkpoint | undefined {
  try {
    return checkpointSchema.parse(JSON.parse(line).checkpoint);
  } catch {
    return undefined;
  }
}

async function read(file: FileHandle, position: number, length: number): Promise<Buffer> {
  const { buffer, bytesRead } = await file.read(Buffer.alloc(length), 0, length, position);
  return buffer.subarray(0, bytesRead);
}
