/**
 * Reads and writes the parts of HTTP/1.1 that the proxy needs: heads (a start line and its headers), and the framing
 * of bodies.
 *
 * Node's parser is public only inside `http.Server` and the HTTP client. The server does accept the proxy's streams,
 * even after a look at the first byte has ruled out SOCKS, and it is cheap to load. But the client here is untrusted
 * code, and on Node 20 a server that is handed streams behaves like this:
 *
 * - It emits every pipelined request that it has read, without waiting for a response: 2,000 requests in one write
 *   became 2,000 handlers at once. Each would dial out, past the limit on a sandbox's connections. A CONNECT is also
 *   emitted while an earlier response is still owed. This code reads a request only when the last one is finished.
 * - It does not enforce `headersTimeout` or `requestTimeout` unless it is listening on a port.
 * - It drops the headers beyond `maxHeadersCount` and serves the request, where the proxy must refuse it.
 * - It rejects a host with a NUL or a `#` before any handler runs, so the audit record could not name the host.
 * - It drops the response to a client that has closed its sending side, unless an undocumented property is set.
 *
 * Working around these would take a request queue, timers and checks of the proxy's own, and SOCKS and tunnels would
 * still need `BufferedStream`. So the proxy parses a strict subset itself. It refuses anything ambiguous, and writes
 * every head and chunk anew, so that the origin never sees the client's own framing.
 */
import { type BufferedStream, ProxyProtocolError } from './buffered-stream.ts';

export type Header = [name: string, value: string];

/** How the end of a body is found: by its length, by its chunks, or by the end of the connection. */
export type Framing = number | 'chunked' | 'close';

const MAX_HEAD_BYTES = 64 * 1024;
const MAX_HEADERS = 256;
const MAX_CHUNK_LINE_BYTES = 1024;
const HEADER_LINE = /^([\w!#$%&'*+.^`|~-]+):([\t -~\x80-\xff]*)$/;
const HOP_BY_HOP = /^(connection|keep-alive|te|trailer|transfer-encoding|upgrade|proxy-.*)$/;

/** Reads a start line, which must match `pattern`, and the headers after it. */
export async function readHead(
  stream: BufferedStream,
  pattern: RegExp,
): Promise<{ start: string[]; headers: Header[] }> {
  const line = await stream.readLine(MAX_HEAD_BYTES);
  const start = pattern.exec(line)?.slice(1);
  if (!start) throw new ProxyProtocolError('the first line is not HTTP/1.1');
  return { start, headers: await readHeaders(stream, MAX_HEAD_BYTES - line.length) };
}

async function readHeaders(stream: BufferedStream, limit: number): Promise<Header[]> {
  const headers: Header[] = [];
  for (let remainingBytes = limit; headers.length <= MAX_HEADERS; ) {
    const line = await stream.readLine(remainingBytes);
    if (line === '') return headers;
    const [, name, value = ''] = HEADER_LINE.exec(line) ?? [];
    if (!name) throw new ProxyProtocolError('a header is malformed');
    headers.push([name, trimBlanks(value)]);
    remainingBytes -= line.length;
  }
  throw new ProxyProtocolError('there are too many headers');
}

/**
 * Trims only spaces and tabs. `trim` would also remove the byte 0xA0, and so could cut a UTF-8 character in two.
 */
function trimBlanks(value: string): string {
  return /[^\t ](?:.*[^\t ])?/.exec(value)?.[0] ?? '';
}

export function formatHead(start: string, headers: Header[]): string {
  return `${start}\r\n${headers.map(([name, value]) => `${name}: ${value}\r\n`).join('')}\r\n`;
}

/** Returns the items of a comma-separated header in lower case, from all the lines that it came on. */
export function headerValues(headers: Header[], wanted: string): string[] {
  return headers
    .filter(([name]) => name.toLowerCase() === wanted)
    .flatMap(([, value]) => value.toLowerCase().split(','))
    .map(trimBlanks);
}

/**
 * Drops the hop-by-hop headers, including those that `Connection` lists, and returns the headers to forward with a
 * body of this framing. Content-Length is kept even if `Connection` lists it.
 */
export function endToEndHeaders(headers: Header[], framing: Framing): Header[] {
  const hopByHopNames = new Set(
    headerValues(headers, 'connection').filter((name) => name !== 'content-length'),
  );
  const kept = headers.filter(
    ([name]) => !HOP_BY_HOP.test(name.toLowerCase()) && !hopByHopNames.has(name.toLowerCase()),
  );
  return framing === 'chunked' ? [...kept, ['Transfer-Encoding', 'chunked']] : kept;
}

/**
 * Returns the framing that the headers declare. It refuses anything that two parsers could read differently,
 * because that is how requests are smuggled.
 */
export function framingOf(headers: Header[]): Framing | undefined {
  const coding = headerValues(headers, 'transfer-encoding');
  const length = headerValues(headers, 'content-length');
  if (coding.length + length.length === 0) return undefined;
  if (length.length === 0 && coding.join() === 'chunked') return 'chunked';
  if (coding.length === 0 && /^\d{1,15}$/.test(length.join())) return Number(length[0]);
  throw new ProxyProtocolError('a body needs either one Content-Length or Transfer-Encoding: chunked');
}

/** Streams one body. Chunks are framed afresh, without their extensions and trailers. */
export async function copyBody(from: BufferedStream, to: BufferedStream, framing: Framing): Promise<void> {
  if (framing !== 'chunked') return to.writeAll(from.read(framing === 'close' ? Infinity : framing));
  for (let size = await readChunkSize(from); size > 0; size = await readChunkSize(from)) {
    for await (const piece of from.read(size)) {
      await to.write(
        Buffer.concat([Buffer.from(`${piece.length.toString(16)}\r\n`), piece, Buffer.from('\r\n')]),
      );
    }
    if ((await from.readLine(MAX_CHUNK_LINE_BYTES)) !== '')
      throw new ProxyProtocolError('a chunk is longer than it says');
  }
  await readHeaders(from, MAX_HEAD_BYTES);
  await to.write('0\r\n\r\n');
}

async function readChunkSize(stream: BufferedStream): Promise<number> {
  const size = /^([\da-f]{1,12})[\t ]*(?:;.*)?$/i.exec(await stream.readLine(MAX_CHUNK_LINE_BYTES))?.[1];
  if (!size) throw new ProxyProtocolError('a chunk has no valid size');
  return Number.parseInt(size, 16);
}

/**
 * Formats an error response. The reason is repeated in the status line, because that is all most clients show of a
 * failed CONNECT.
 */
export function errorResponse(status: number, reason: string): string {
  const body = `Cofferdam: ${reason}\n`;
  const headers: Header[] = [
    ['Content-Type', 'text/plain'],
    ['Content-Length', String(body.length)],
    ['Connection', 'close'],
  ];
  return formatHead(`HTTP/1.1 ${status} ${reason}`, headers) + body;
}
