/** Downloads and uploads the contents of files, at `/files` of envd, E2B's in-sandbox API for files and commands. */
import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import type { SandboxCall } from '../../api/sandbox-calls.ts';
import { CofferdamError, codeOf, messageOf } from '../../primitives/errors.ts';
import { disconnectSignal, sendStream } from '../reply-stream.ts';
import { streamBody } from '../request-body.ts';
import { OCTET_STREAM } from '../route.ts';
import { filesInForm, type UploadedFile } from './multipart.ts';
import { type Authenticate, checkUser, fromHome, urlOf } from './request.ts';

export function addTransferRoutes(app: FastifyInstance, authenticate: Authenticate<SandboxCall>): void {
  app.get('/files', async (request, reply) => {
    const call = await authenticate(request, reply);
    const query = urlOf(request).searchParams;
    checkUser(query.get('username'));
    const chunks = await call(
      'read',
      { path: requirePath(query.get('path')) },
      { signal: disconnectSignal(reply) },
    );
    reply.headers({ 'content-type': OCTET_STREAM, 'cache-control': 'no-store' });
    return sendStream(reply, Readable.from(chunks, { objectMode: false }));
  });

  app.post('/files', async (request, reply) => {
    const call = await authenticate(request, reply);
    const query = urlOf(request).searchParams;
    checkUser(query.get('username'));
    const signal = disconnectSignal(reply);
    const written: object[] = [];
    for await (const file of uploadedFiles(request)) {
      const target = { path: requirePath(query.get('path') || file.name) };
      const { name, path } = await call('write', target, { bytes: file.bytes, signal });
      written.push({ name, path, type: 'file' });
    }
    return written;
  });
}

function requirePath(path?: string | null): string {
  if (path) return fromHome(path);
  throw new CofferdamError('bad_request', 'Name the file in "?path=".');
}

/** The body is either a multipart form or the bytes of one file with no name. Both kinds may be gzipped. */
function uploadedFiles({ headers, raw }: FastifyRequest): AsyncIterable<UploadedFile> | UploadedFile[] {
  const { 'content-type': contentType = '', 'content-encoding': encoding } = headers;
  const bytes = encoding === 'gzip' ? gunzip(streamBody(raw)) : streamBody(raw);
  return contentType.startsWith('multipart/') ? filesInForm(bytes, contentType) : [{ name: '', bytes }];
}

async function* gunzip(bytes: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  try {
    yield* pipeline(bytes, createGunzip(), () => {});
  } catch (error) {
    if (!codeOf(error)?.startsWith('Z_')) throw error;
    throw new CofferdamError('bad_request', `The body is not gzip: ${messageOf(error)}.`);
  }
}
