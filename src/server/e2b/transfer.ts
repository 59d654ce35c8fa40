/** The bytes of files, at `/files`. */
import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import type { SandboxCall } from '../../api/sandbox-calls.ts';
import { CofferdamError, codeOf, messageOf } from '../../primitives/errors.ts';
import { BYTES } from '../route.ts';
import { type Answer, checkUser, type Exchange, fromHome } from './exchange.ts';
import { filesInForm } from './multipart.ts';

function pathOf(given?: string | null): string {
  if (given) return fromHome(given);
  throw new CofferdamError('bad_request', 'Name the file in "?path=".');
}

export async function download({ url, signal }: Exchange, call: SandboxCall): Promise<Answer> {
  checkUser(url.searchParams.get('username'));
  const pieces = await call('read', { path: pathOf(url.searchParams.get('path')) }, { signal });
  return { headers: { 'content-type': BYTES }, bytes: Readable.from(pieces, { objectMode: false }) };
}

export async function upload({ request, url, body, signal }: Exchange, call: SandboxCall): Promise<Answer> {
  checkUser(url.searchParams.get('username'));
  const { 'content-type': type = '', 'content-encoding': encoding } = request.headers;
  const content = encoding === 'gzip' ? unzipped(body) : body;
  const files = type.startsWith('multipart/') ? filesInForm(content, type) : [{ name: '', bytes: content }];
  const written: object[] = [];
  for await (const file of files) {
    const target = { path: pathOf(url.searchParams.get('path') || file.name) };
    const { name, path } = await call('write', target, { bytes: file.bytes, signal });
    written.push({ name, path, type: 'file' });
  }
  return { json: written };
}

async function* unzipped(bytes: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  try {
    yield* pipeline(bytes, createGunzip(), () => {});
  } catch (error) {
    if (!codeOf(error)?.startsWith('Z_')) throw error;
    throw new CofferdamError('bad_request', `The body is not gzip: ${messageOf(error)}.`);
  }
}
