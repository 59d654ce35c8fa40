import { StringDecoder } from 'node:string_decoder';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { MiB } from './units.ts';

const BYTES_PER_TURN = 2 * MiB;

/** Returns the longest prefix of `text` that takes at most `maxBytes` in UTF-8. It never splits a character. */
export function truncateToBytes(text: string, maxBytes: number): string {
  // No character takes less than a byte, so the rest of a huge text need not be encoded.
  return new StringDecoder().write(Buffer.from(text.slice(0, maxBytes + 1)).subarray(0, maxBytes));
}

/** Copies a small slice of a large Buffer, because keeping the slice would keep all of that Buffer in memory. */
export function compacted(bytes: Buffer): Buffer {
  return bytes.buffer.byteLength > 2 * bytes.length ? Buffer.from(new Uint8Array(bytes).buffer) : bytes;
}

/** Passes the bytes to `use` a slice at a time, and lets the event loop turn between large slices. */
export async function forEachSlice(pieces: Buffer[], use: (slice: Buffer) => void): Promise<void> {
  let room = BYTES_PER_TURN;
  for (const piece of pieces) {
    for (let offset = 0; offset < piece.length; ) {
      const slice = piece.subarray(offset, offset + room);
      use(slice);
      offset += slice.length;
      room -= slice.length;
      if (room > 0) continue;
      await nextTurn();
      room = BYTES_PER_TURN;
    }
  }
}
