/**
 * Reads a multipart form (RFC 7578) as it arrives, so that an upload of any size takes little memory. This uses
 * Fastify's parser without its plugin, which reads only the raw request and so cannot take a gzipped form.
 */
import { once } from 'node:events';
import { PassThrough, type Readable } from 'node:stream';
import { Busboy, type BusboyInstance } from '@fastify/busboy';
import { CofferdamError } from '../../primitives/errors.ts';

export interface UploadedFile {
  name: string;
  bytes: AsyncIterable<Buffer>;
}

const malformed = (problem: string) => new CofferdamError('bad_request', `The multipart form ${problem}.`);

/** Yields the form's files. The caller must read each file's `bytes` to the end before it asks for the next file. */
export async function* filesInForm(
  body: AsyncIterable<Buffer>,
  contentType: string,
): AsyncGenerator<UploadedFile> {
  const parser = createParser(contentType);
  const queue = new PassThrough({ objectMode: true, highWaterMark: 1 });
  let latestFile: Readable | undefined;
  const fail = (error: Error) => {
    // The file fails too, so that its reader cannot mistake a part of it for the whole.
    latestFile?.destroy(error);
    queue.destroy(error);
  };

  parser.on('file', (_field, bytes, name: string | undefined) => {
    // Listen for errors now, because one that comes before the caller reads this file would crash the process.
    bytes.on('error', () => {});
    latestFile = bytes;
    if (name === undefined) queue.destroy(malformed('has a part that is not a file'));
    // Clients percent-encode a quote and a line break in a file's name, as browsers do.
    else queue.write({ name: name.replace(/%(22|0D|0A)/g, decodeURIComponent), bytes: contentOf(bytes) });
  });
  parser.on('error', () => fail(malformed('is cut short')));
  parser.on('finish', () => {
    // The parser skips a part that has no valid Content-Disposition, and that must not look like a successful upload.
    if (latestFile) queue.end();
    else fail(malformed('holds no file'));
  });

  const stop = new AbortController();
  feed(body, parser, queue, stop.signal).catch(fail);
  try {
    yield* queue;
  } finally {
    stop.abort();
  }
}

async function* contentOf(file: Readable): AsyncGenerator<Buffer> {
  try {
    yield* file;
  } catch (error) {
    // Prefer the error that we destroyed the file with to the one that the parser emits itself.
    throw file.errored ?? error;
  }
}

function createParser(contentType: string): BusboyInstance {
  try {
    // Every part is treated as a file, so that the parser never collects a field in memory.
    return new Busboy({
      headers: { 'content-type': contentType },
      preservePath: true,
      isPartAFile: () => true,
    });
  } catch {
    throw malformed('must be "multipart/form-data" with a boundary');
  }
}

/**
 * Writes the body to the parser no faster than the files are read. The parser pauses only within a large file, so
 * this also waits for the queue, where many small files would otherwise pile up.
 */
async function feed(
  body: AsyncIterable<Buffer>,
  parser: BusboyInstance,
  queue: PassThrough,
  signal: AbortSignal,
): Promise<void> {
  for await (const chunk of body) {
    signal.throwIfAborted();
    if (!parser.write(chunk)) await once(parser, 'drain', { signal });
    if (queue.writableNeedDrain) await once(queue, 'drain', { signal });
  }
  parser.end();
}
