/** What a model is shown of output and of files. */
import type { ContentBlock } from '@modelcontextprotocol/sdk/types.js';
import { KiB, MiB } from '../primitives/units.ts';

/** Of each end of a long text. */
const SHOWN = 10 * KiB;
/** In base64 this is 4Mi, which models take. */
export const MAX_IMAGE = 3 * MiB;

const SIGNATURES = Object.entries({
  'image/png': /^89504e470d0a1a0a/,
  'image/jpeg': /^ffd8ff/,
  'image/gif': /^474946383[79]61/,
  'image/webp': /^52494646.{8}57454250/,
});

export const text = (words: string): ContentBlock => ({ type: 'text', text: words });

export function imageIn(bytes: Buffer): ContentBlock | undefined {
  const [mimeType] = SIGNATURES.find(([, signature]) => signature.test(bytes.toString('hex', 0, 12))) ?? [];
  return mimeType ? { type: 'image', mimeType, data: bytes.toString('base64') } : undefined;
}

/** Keeps the start and the end of any amount of text. */
export class Excerpt {
  #start: Buffer = Buffer.alloc(0);
  #end: Buffer = Buffer.alloc(0);
  #size = 0;

  readonly add = (bytes: Buffer): void => {
    const room = SHOWN - this.#start.length;
    this.#size += bytes.length;
    if (room > 0) this.#start = Buffer.concat([this.#start, bytes.subarray(0, room)]);
    this.#end = Buffer.concat([this.#end, bytes.subarray(room)]).subarray(-SHOWN);
  };

  toString(): string {
    const cut = this.#size - this.#start.length - this.#end.length;
    if (cut === 0) return Buffer.concat([this.#start, this.#end]).toString();
    return `${this.#start}\n[${cut} of ${this.#size} bytes are cut here. Use head, tail or grep to see a part.]\n${this.#end}`;
  }
}

export function excerptOf(bytes: Buffer): string {
  const excerpt = new Excerpt();
  excerpt.add(bytes);
  return String(excerpt);
}
