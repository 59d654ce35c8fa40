/** What the init sends of a folder or a file, which may be anything at all. */
import type { Channel } from './channel.ts';
import { InitProtocolError } from './frames.ts';

export interface DirectoryEntry {
  name: string;
  kind: 'file' | 'directory' | 'link' | 'other';
}

const KINDS: Record<string, DirectoryEntry['kind']> = { f: 'file', d: 'directory', l: 'link', o: 'other' };
const MAX_LISTING = 4 * 1024 * 1024;

/** Undefined if there is more than `limit`. */
export async function readAll(channel: Channel, limit: number): Promise<Buffer | undefined> {
  const pieces: Buffer[] = [];
  let size = 0;
  for await (const piece of channel) {
    size += piece.length;
    if (size > limit) return undefined;
    pieces.push(piece);
  }
  return Buffer.concat(pieces);
}

/** Undefined if the folder has too many entries to list. */
export async function readEntries(channel: Channel): Promise<DirectoryEntry[] | undefined> {
  return (await readAll(channel, MAX_LISTING))?.toString().split('\0').slice(0, -1).map(parseEntry);
}

function parseEntry(entry: string): DirectoryEntry {
  const [kind, name] = [KINDS[entry.charAt(0)], entry.slice(1)];
  if (!kind || /^\.{0,2}$|\//.test(name) || name.length > 1024)
    throw new InitProtocolError('a bad name in a folder');
  return { name, kind };
}
