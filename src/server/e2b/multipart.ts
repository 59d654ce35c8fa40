/** Reads a multipart form (RFC 7578) as it comes, so that a file of any size takes little memory. */
import { buffer } from 'node:stream/consumers';
import { CofferdamError } from '../../primitives/errors.ts';
import { KiB } from '../../primitives/units.ts';

const MAX_HEADERS = 16 * KiB;

const malformed = (how: string) => new CofferdamError('bad_request', `The multipart form ${how}.`);

/** Each file's `bytes` must be read to their end before the next file is asked for. */
export async function* filesInForm(
  body: AsyncIterable<Buffer>,
  contentType: string,
): AsyncGenerator<{ name: string; bytes: AsyncIterable<Buffer> }> {
  const boundary = /boundary="?([^";]+)/i.exec(contentType)?.[1];
  if (!boundary) throw malformed('names no boundary');
  const delimiter = `\r\n--${boundary}`;
  const source = body[Symbol.asyncIterator]();
  // The first delimiter has no line before it.
  let held = Buffer.from('\r\n');

  async function readMore(): Promise<void> {
    const { done, value } = await source.next();
    if (done) throw malformed('is cut short');
    held = Buffer.concat([held, value]);
  }

  /** Gives what comes before the mark, and drops the mark. */
  async function* until(mark: string, most = Infinity): AsyncGenerator<Buffer> {
    for (let given = 0; ; await readMore()) {
      const at = held.indexOf(mark);
      const piece = held.subarray(0, at < 0 ? Math.max(0, held.length - mark.length) : at);
      held = held.subarray(at < 0 ? piece.length : at + mark.length);
      given += piece.length;
      if (given > most) throw malformed('has headers that are too long');
      if (piece.length > 0) yield piece;
      if (at >= 0) return;
    }
  }

  try {
    await buffer(until(delimiter, MAX_HEADERS));
    for (;;) {
      while (held.length < 2) await readMore();
      if (held.toString('latin1', 0, 2) === '--') return;
      const headers = (await buffer(until('\r\n\r\n', MAX_HEADERS))).toString();
      const quoted = /;\s*filename="([^"]*)"/i.exec(headers)?.[1];
      if (quoted === undefined) throw malformed('has a part that is no file');
      // Clients escape these three as browsers do, and some double a backslash.
      const name = quoted.replace(/%(22|0D|0A)/g, decodeURIComponent).replaceAll('\\\\', '\\');
      yield { name, bytes: until(delimiter) };
    }
  } finally {
    await source.return?.();
  }
}
