/** What all of the adapter's handlers are given, and give. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Readable } from 'node:stream';
import { CofferdamError, shorten } from '../../primitives/errors.ts';
import { parseJsonBody } from '../../primitives/json-text.ts';
import { formatSize } from '../../primitives/units.ts';

/** Where programs that were written for E2B expect to be. */
export const HOME = '/home/user';

export interface Exchange {
  request: IncomingMessage;
  response: ServerResponse;
  url: URL;
  /** Giving up on it leaves the connection open, for the answer. */
  body: AsyncIterable<Buffer>;
  maxBody: number;
  /** Aborts when the caller hangs up. */
  signal: AbortSignal;
}

export interface Answer {
  status?: number;
  headers?: Record<string, string | number>;
  json?: unknown;
  bytes?: Readable;
}

export class NotSupported extends CofferdamError {
  constructor(what: string) {
    super('invalid', `${shorten(what, 200)} is not supported by Cofferdam.`);
  }
}

export async function wholeBody({ body, maxBody }: Exchange): Promise<Buffer> {
  const pieces: Buffer[] = [];
  let size = 0;
  for await (const piece of body) {
    size += piece.length;
    if (size > maxBody) throw new CofferdamError('too_large', `The body is over ${formatSize(maxBody)}.`);
    pieces.push(piece);
  }
  return Buffer.concat(pieces);
}

export const jsonIn = async (bytes: Buffer): Promise<unknown> =>
  bytes.length === 0 ? {} : parseJsonBody(bytes, 'The body');

export function checkUser(name?: string | null): void {
  if (name && name !== 'user')
    throw new NotSupported(`Acting as the user ${JSON.stringify(name.slice(0, 40))}`);
}

export function fromHome(path: string): string {
  return path.startsWith('/') ? path : `${HOME}/${path.replace(/^~(\/|$)/, '')}`;
}
