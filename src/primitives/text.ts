/** Decodes text in the encodings that editors and shells save. No error repeats the text, which may hold secrets. */
import { isUtf8 } from 'node:buffer';
import { CofferdamError } from './errors.ts';

export function malformed(source: string, line: number | undefined, problem: string): CofferdamError {
  return new CofferdamError('bad_request', `${source}${line ? `, line ${line}` : ''}: ${problem}`);
}

export const lineAt = (text: string, offset: number) => text.slice(0, offset).split('\n').length;

/** Throws an error about the text at `offset`. */
export type Refuse = (offset: number, problem: string) => never;

/** Returns a function that throws an error which names `source` and the line that an offset in `text` is on. */
export function refuserOf(text: string, source: string, firstLine = 1): Refuse {
  return (offset, problem) => {
    throw malformed(source, firstLine - 1 + lineAt(text, offset), `${problem}.`);
  };
}

/** Returns a hint if text that failed to parse has a leftover from being pasted from a web page or a chat. */
export function pastingMistakeIn(piece: string): string | undefined {
  if (piece.startsWith('```')) return 'remove the Markdown fence (```) around it';
  return piece.includes('\u00a0') ? 'replace the no-break space (U+00A0) with a plain one' : undefined;
}

/** Detects UTF-8 or UTF-16 from a byte-order mark, or else from the zero byte of a first ASCII character. */
export function encodingOf(bytes: Buffer, source: string): string {
  const start = bytes.toString('hex', 0, 4);
  if (/^(fffe0000|0000feff)/.test(start)) throw malformed(source, undefined, 'is UTF-32; save it as UTF-8.');
  if (/^(fffe|..00)/.test(start)) return 'utf-16le';
  if (/^(feff|00)/.test(start)) return 'utf-16be';
  return 'utf-8';
}

/** Decodes the bytes, and turns every line ending into `\n`. */
export function decodeText(bytes: Buffer, source: string): string {
  const encoding = encodingOf(bytes, source);
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes).replace(/\r\n?/g, '\n');
  } catch {
    const lines = encoding === 'utf-8' ? bytes.toString('latin1').split('\n') : [];
    const line = lines.findIndex((text) => !isUtf8(Buffer.from(text, 'latin1'))) + 1;
    throw malformed(source, line, `is not valid ${encoding.toUpperCase()}; save it as UTF-8.`);
  }
}
