import { ProxyProtocolError, type Wire } from './wire.ts';

export type Header = [name: string, value: string];

/** How the end of a body is found: by its length, by its chunks, or by the end of the connection. */
export type Framing = number | 'chunked' | 'close';

const MAX_HEAD = 64 * 1024;
const MAX_HEADERS = 256;
const MAX_CHUNK_LINE = 1024;
const HEADER = /^([\w!#$%&'*+.^`|~-]+):([\t -~\x80-\xff]*)$/;
const HOP_BY_HOP = /^(connection|keep-alive|te|trailer|transfer-encoding|upgrade|proxy-.*)$/;

/** Reads a start line, which must match `pattern`, and the headers after it. */
export async function readHead(wire: Wire, pattern: RegExp): Promise<{ start: string[]; headers: Header[] }> {
  const line = await wire.line(MAX_HEAD);
  const start = pattern.exec(line)?.slice(1);
  if (!start) throw new ProxyProtocolError('the first line is not HTTP/1.1');
  return { start, headers: await readHeaders(wire, MAX_HEAD - line.length) };
}

async function readHeaders(wire: Wire, limit: number): Promise<Header[]> {
  const headers: Header[] = [];
  for (let left = limit; headers.length <= MAX_HEADERS; ) {
    const line = await wire.line(left);
    if (line === '') return headers;
    const [, name, value = ''] = HEADER.exec(line) ?? [];
    if (!name) throw new ProxyProtocolError('a header is malformed');
    headers.push([name, trimBlanks(value)]);
    left -= line.length;
  }
  throw new ProxyProtocolError('there are too many headers');
}

/** Not `trim`, which takes the byte 0xA0 for a space and so would cut a UTF-8 character in two. */
function trimBlanks(value: string): string {
  return /[^\t ](?:.*[^\t ])?/.exec(value)?.[0] ?? '';
}

export function formatHead(start: string, headers: Header[]): string {
  return `${start}\r\n${headers.map(([name, value]) => `${name}: ${value}\r\n`).join('')}\r\n`;
}

/** The items of a comma-separated header, in lower case, however many lines it came on. */
export function itemsOf(headers: Header[], wanted: string): string[] {
  return headers
    .filter(([name]) => name.toLowerCase() === wanted)
    .flatMap(([, value]) => value.toLowerCase().split(','))
    .map(trimBlanks);
}

/** The headers to pass on with a body of this framing. `Connection` cannot strike out the length. */
export function endToEnd(headers: Header[], framing: Framing): Header[] {
  const named = new Set(itemsOf(headers, 'connection').filter((name) => name !== 'content-length'));
  const kept = headers.filter(
    ([name]) => !HOP_BY_HOP.test(name.toLowerCase()) && !named.has(name.toLowerCase()),
  );
  return framing === 'chunked' ? [...kept, ['Transfer-Encoding', 'chunked']] : kept;
}

/** Refuses whatever two parsers could read differently, since that is how requests are smuggled. */
export function framingOf(headers: Header[]): Framing | undefined {
  const coding = itemsOf(headers, 'transfer-encoding');
  const length = itemsOf(headers, 'content-length');
  if (coding.length + length.length === 0) return undefined;
  if (length.length === 0 && coding.join() === 'chunked') return 'chunked';
  if (coding.length === 0 && /^\d{1,15}$/.test(length.join())) return Number(length[0]);
  throw new ProxyProtocolError('a body needs either one Content-Length or Transfer-Encoding: chunked');
}

/** Streams one body. Chunks are framed afresh, without their extensions and trailers. */
export async function copyBody(from: Wire, to: Wire, framing: Framing): Promise<void> {
  if (framing !== 'chunked') return to.writeAll(from.read(framing === 'close' ? Infinity : framing));
  for (let size = await readChunkSize(from); size > 0; size = await readChunkSize(from)) {
    for await (const piece of from.read(size)) {
      await to.write(
        Buffer.concat([Buffer.from(`${piece.length.toString(16)}\r\n`), piece, Buffer.from('\r\n')]),
      );
    }
    if ((await from.line(MAX_CHUNK_LINE)) !== '')
      throw new ProxyProtocolError('a chunk is longer than it says');
  }
  await readHeaders(from, MAX_HEAD);
  await to.write('0\r\n\r\n');
}

async function readChunkSize(wire: Wire): Promise<number> {
  const size = /^([\da-f]{1,12})[\t ]*(?:;.*)?$/i.exec(await wire.line(MAX_CHUNK_LINE))?.[1];
  if (!size) throw new ProxyProtocolError('a chunk has no valid size');
  return Number.parseInt(size, 16);
}

/** The reason goes in the status line too, because that is all most clients show of a failed CONNECT. */
export function errorResponse(status: number, reason: string): string {
  const body = `Cofferdam: ${reason}\n`;
  const headers: Header[] = [
    ['Content-Type', 'text/plain'],
    ['Content-Length', String(body.length)],
    ['Connection', 'close'],
  ];
  return formatHead(`HTTP/1.1 ${status} ${reason}`, headers) + body;
}
