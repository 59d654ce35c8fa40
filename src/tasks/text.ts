/** Reads text as editors and shells really save it. No error repeats the text, which may hold secrets. */
import { isUtf8 } from 'node:buffer';
import { CofferdamError } from './errors.ts';

export function malformed(source: string, line: number | undefined, problem: string): CofferdamError {
  return new CofferdamError('bad_request', `${source}${line ? `, line ${line}` : ''}: ${problem}`);
}

export const lineAt = (text: string, offset: number) => text.slice(0, offset).split('\n').length;

/** UTF-8 or UTF-16, with or without a byte-order mark. */
export function encodingOf(bytes: Buffer, source: string): string {
  const start = bytes.toString('hex', 0, 4);
  if (/^(fffe0000|0000feff)/.test(start)) throw malformed(source, undefined, 'is UTF-32; save it as UTF-8.');
  return /^(fffe|..00)/.test(start) ? 'utf-16le' : /^(feff|00)/.test(start) ? 'utf-16be' : 'utf-8';
}

/** Every line ending becomes `\n`. */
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

export async function parseJson(text: string, source: string, firstLine = 1): Promise<unknown> {
  try {
    return JSON.parse(text);
  } catch {
    // Node's own message quotes the text, and does not always say where.
    const { printParseErrorCode, visit } = await import('jsonc-parser');
    let problem = malformed(source, undefined, 'is not valid JSON.');
    try {
      const onError = (code: number, offset: number) => {
        const what = printParseErrorCode(code)
          .replace(/\B[A-Z]/g, ' $&')
          .toLowerCase();
        problem = malformed(source, firstLine - 1 + lineAt(text, offset), `is not valid JSON: ${what}.`);
        throw problem;
      };
      visit(text, { onError }, { disallowComments: true });
    } catch {
      // Stopped at the first error, or nested too deeply to say more.
    }
    throw problem;
  }
}
