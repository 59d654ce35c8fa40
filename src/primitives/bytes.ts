import { StringDecoder } from 'node:string_decoder';

/** Returns the longest prefix of `text` that takes at most `maxBytes` in UTF-8. It never splits a character. */
export function truncateToBytes(text: string, maxBytes: number): string {
  // No character takes less than a byte, so the rest of a huge text need not be encoded.
  return new StringDecoder().write(Buffer.from(text.slice(0, maxBytes + 1)).subarray(0, maxBytes));
}

/** Copies a small slice of a large Buffer, because keeping the slice would keep all of that Buffer in memory. */
export function compacted(bytes: Buffer): Buffer {
  return bytes.buffer.byteLength > 2 * bytes.length ? Buffer.from(new Uint8Array(bytes).buffer) : bytes;
}
