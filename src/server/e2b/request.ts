/** Reads the parts of a request from one of E2B's SDKs. */
import type { FastifyReply, FastifyRequest } from 'fastify';
import { CofferdamError } from '../../primitives/errors.ts';
import { parseJsonBody } from '../../primitives/json-text.ts';
import { formatSize } from '../../primitives/units.ts';
import { streamBody } from '../request-body.ts';
import { NotSupported } from './errors.ts';

/** Programs that were written for E2B expect to start in this folder. */
export const HOME = '/home/user';

/**
 * Checks the request's credentials, and returns what they give access to. A handler can reach a sandbox only
 * through this result, so it cannot skip the check.
 */
export type Authenticate<Access> = (request: FastifyRequest, reply: FastifyReply) => Promise<Access>;

export const urlOf = ({ url }: FastifyRequest) => new URL(`http://e2b/${url.replace(/^\//, '')}`);

/** Reads the whole body, up to the server's limit. */
export async function readBody(request: FastifyRequest): Promise<Buffer> {
  const { bodyLimit } = request.routeOptions;
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of streamBody(request.raw)) {
    size += chunk.length;
    if (size > bodyLimit) throw new CofferdamError('too_large', `The body is over ${formatSize(bodyLimit)}.`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** An empty body counts as an empty object. */
export async function parseMessage(bytes: Buffer): Promise<unknown> {
  return bytes.length === 0 ? {} : parseJsonBody(bytes, 'The body');
}

/** Refuses any name but `user`, which is what the SDKs call a sandbox's only user. */
export function checkUser(name?: string | null): void {
  if (name && name !== 'user')
    throw new NotSupported(`Acting as the user ${JSON.stringify(name.slice(0, 40))}`);
}

/** Makes a path absolute. Both `~` and a relative path start from `HOME`. */
export function fromHome(path: string): string {
  return path.startsWith('/') ? path : `${HOME}/${path.replace(/^~(\/|$)/, '')}`;
}
