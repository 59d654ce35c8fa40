/**
 * Stores a task's output files. A large commit would hold up other writes, and on SQLite the event loop too. So only
 * the first megabyte of all files together is committed with the result, in `task_files`. The rest is written
 * beforehand, a megabyte at a time, in `task_output`. It cannot be read until the result has been committed.
 */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { MiB } from '../../primitives/units.ts';
import type { SqlReader } from '../database.ts';
import type { AttemptOutcome } from '../ledger.ts';
import { readOutput } from './reads.ts';
import type { Transaction } from './transaction.ts';

const MAX_BYTES_PER_COMMIT = MiB;

type OutputFile = NonNullable<AttemptOutcome['files']>[number];

/** A piece of an attempt's stdout or stderr, or of one of its files. */
export interface OutputPiece {
  stream: string;
  offset: number;
  bytes: Buffer;
}

const streamOf = (path: string) => `file ${path}`;

/** Splits files into the starts that go with the result, and the commits that must come before it. */
export function splitFiles(files: OutputFile[]): { starts: OutputFile[]; commits: OutputPiece[][] } {
  const starts: OutputFile[] = [];
  const commits: OutputPiece[][] = [];
  let room = MAX_BYTES_PER_COMMIT;
  let roomInCommit = 0;
  for (const { path, bytes } of files) {
    let offset = Math.min(room, bytes.length);
    room -= offset;
    starts.push({ path, bytes: bytes.subarray(0, offset) });
    while (offset < bytes.length) {
      if (roomInCommit === 0) commits.push([]);
      roomInCommit ||= MAX_BYTES_PER_COMMIT;
      const piece = bytes.subarray(offset, offset + roomInCommit);
      commits.at(-1)?.push({ stream: streamOf(path), offset, bytes: piece });
      offset += piece.length;
      roomInCommit -= piece.length;
    }
  }
  return { starts, commits };
}

export async function readFile(reader: SqlReader, uid: string, path: string): Promise<Buffer | undefined> {
  const [start] = await reader.all<{ bytes: Buffer; attempt: number; size: number | null }>(
    `SELECT bytes, attempt, (SELECT max(end_at) FROM task_output AS rest
       WHERE rest.uid = tasks.uid AND rest.attempt = tasks.attempt AND stream = ?) AS size
     FROM task_files JOIN tasks USING (uid) WHERE uid = ? AND path = ?`,
    streamOf(path),
    Number(uid),
    path,
  );
  if (!start?.size) return start?.bytes;

  const file = Buffer.allocUnsafe(start.size);
  for (let offset = start.bytes.copy(file); offset < file.length; await nextTurn()) {
    const piece = await readOutput(reader, { uid, attempt: start.attempt }, streamOf(path), offset);
    // The task has been deleted meanwhile.
    if (piece.length === 0) return undefined;
    offset += piece.copy(file, offset);
  }
  return file;
}

export function deleteFiles(tx: Transaction, uid: number): void {
  tx.run('DELETE FROM task_files WHERE uid = ?', uid);
  tx.run('DELETE FROM task_output WHERE uid = ? AND stream LIKE ?', uid, streamOf('%'));
}
