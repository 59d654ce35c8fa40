/**
 * Reads a file or a folder listing that a box's init program sends. The box is untrusted, so sizes and names are
 * checked.
 */
import { forEachSlice } from '../../../primitives/bytes.ts';
import type { Channel } from './channel.ts';
import { InitProtocolError } from './frames.ts';

export interface DirectoryEntry {
  name: string;
  kind: 'file' | 'directory' | 'link' | 'other';
}

const KINDS: Record<string, DirectoryEntry['kind']> = { f: 'file', d: 'directory', l: 'link', o: 'other' };
const MAX_LISTING_BYTES = 4 * 1024 * 1024;

/** Returns undefined if the channel carries more than `maxBytes`. */
export async function readAll(channel: Channel, maxBytes: number): Promise<Buffer | undefined> {
  const pieces: Buffer[] = [];
  let size = 0;
  for await (const piece of channel) {
    size += piece.length;
    if (size > maxBytes) return undefined;
    pieces.push(piece);
  }
  const whole = Buffer.allocUnsafe(size);
  let filled = 0;
  await forEachSlice(pieces, (slice) => {
    filled += slice.copy(whole, filled);
  });
  return whole;
}

/** Returns undefined if the folder has too many entries to list. */
export async function readEntries(channel: Channel): Promise<DirectoryEntry[] | undefined> {
  return (await readAll(channel, MAX_LISTING_BYTES))?.toString().split('\0').slice(0, -1).map(parseEntry);
}

function parseEntry(entry: string): DirectoryEntry {
  const kind = KINDS[entry.charAt(0)];
  const name = entry.slice(1);
  if (!kind || /^\.{0,2}$|\//.test(name) || name.length > 1024)
    throw new InitProtocolError('a bad name in a folder');
  return { name, kind };
}
