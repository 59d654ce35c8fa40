/** Turns output and files into MCP content blocks that a language model can read. */
import type { ContentBlock } from '@modelcontextprotocol/sdk/types.js';
import { KiB, MiB } from '../primitives/units.ts';

/** A long text is cut down to this many bytes from its start, and as many from its end. */
const EXCERPT_PART_BYTES = 10 * KiB;
/** An image of this size is 4Mi in base64, which models accept. */
export const MAX_IMAGE_BYTES = 3 * MiB;

/** The first bytes of each image format, in hexadecimal. */
const SIGNATURES = Object.entries({
  'image/png': /^89504e470d0a1a0a/,
  'image/jpeg': /^ffd8ff/,
  'image/gif': /^474946383[79]61/,
  'image/webp': /^52494646.{8}57454250/,
});

export const textBlock = (text: string): ContentBlock => ({ type: 'text', text });

/** Returns undefined if the bytes are not an image in a known format. */
export function imageBlock(bytes: Buffer): ContentBlock | undefined {
  const [mimeType] = SIGNATURES.find(([, signature]) => signature.test(bytes.toString('hex', 0, 12))) ?? [];
  return mimeType ? { type: 'image', mimeType, data: bytes.toString('base64') } : undefined;
}

/** Keeps the start and the end of any amount of text. */
export class Excerpt {
  #start: Buffer = Buffer.alloc(0);
  #end: Buffer = Buffer.alloc(0);
  #size = 0;

  readonly add = (bytes: Buffer): void => {
    const room = EXCERPT_PART_BYTES - this.#start.length;
    this.#size += bytes.length;
    if (room > 0) this.#start = Buffer.concat([this.#start, bytes.subarray(0, room)]);
    this.#end = Buffer.concat([this.#end, bytes.subarray(room)]).subarray(-EXCERPT_PART_BYTES);
  };

  toString(): string {
    const omittedBytes = this.#size - this.#start.length - this.#end.length;
    if (omittedBytes === 0) return Buffer.concat([this.#start, this.#end]).toString();
    return `${this.#start}\n[${omittedBytes} of ${this.#size} bytes are cut here. Use head, tail or grep to see a part.]\n${this.#end}`;
  }
}

export function excerptOf(bytes: Buffer): string {
  const excerpt = new Excerpt();
  excerpt.add(bytes);
  return String(excerpt);
}
