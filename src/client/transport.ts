import { request as httpRequest, type IncomingMessage } from 'node:http';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import type { ConnectionOptions } from 'node:tls';
import type { Bytes } from '../api/sandbox-calls.ts';
import { CofferdamError, codeOf, messageOf } from '../primitives/errors.ts';
import { toStorableJson } from '../primitives/storable-json.ts';

/** A connection that carries nothing for this long is taken for dead. */
const SILENCE = 60_000;

export interface Endpoint {
  url: URL;
  apiKey?: string;
  tls?: ConnectionOptions;
}

export interface Request {
  method?: 'GET' | 'POST' | 'PUT' | 'DELETE';
  path: string;
  query?: object;
  body?: unknown;
  /** In place of a body of JSON. */
  bytes?: Bytes;
  silenceMs?: number;
  signal?: AbortSignal;
}

/** No whole answer came, so the request may or may not have taken effect. */
class ConnectionError extends CofferdamError {
  constructor({ url }: Endpoint, cause: unknown) {
    const why = messageOf(cause) || codeOf(cause);
    super('unavailable', `No answer from ${url.origin} (${why}). Is "cofferdam serve" running there?`, {
      cause,
    });
  }
}

/** Gives the body of a successful reply as it arrives, and throws the server's error for any other. */
export async function* exchange(
  endpoint: Endpoint,
  request: Request,
  onReply?: (reply: IncomingMessage) => void,
): AsyncGenerator<Buffer> {
  try {
    const reply = await send(endpoint, request);
    if ((reply.statusCode ?? 0) >= 300) throw refusal(endpoint, reply, await buffer(reply));
    onReply?.(reply);
    yield* reply;
  } catch (error) {
    request.signal?.throwIfAborted();
    throw error instanceof CofferdamError ? error : new ConnectionError(endpoint, error);
  }
}

export async function exchangeJson<T>(endpoint: Endpoint, request: Request): Promise<T> {
  const text = (await buffer(exchange(endpoint, request))).toString();
  try {
    return JSON.parse(text);
  } catch {
    throw new ConnectionError(endpoint, 'the reply is not JSON');
  }
}

async function send({ url, apiKey, tls }: Endpoint, request: Request) {
  const { method, path, query = {}, body, bytes, signal, silenceMs = SILENCE } = request;
  const json = stringify(body);
  const type = bytes ? 'application/octet-stream' : 'application/json';
  const open = url.protocol === 'https:' ? (await import('node:https')).request : httpRequest;
  const search = new URLSearchParams(
    Object.entries(query).filter(([, value]) => value !== undefined),
  ).toString();
  return new Promise<IncomingMessage>((resolve, reject) => {
    const outgoing = open(url, {
      ...tls,
      method,
      path: `${url.pathname.replace(/\/$/, '')}/api/v1${path}${search && `?${search}`}`,
      headers: { ...(apiKey && { authorization: `Bearer ${apiKey}` }), 'content-type': type },
      timeout: silenceMs,
      signal,
    });
    outgoing.on('response', resolve).on('error', reject);
    outgoing.on('timeout', () => outgoing.destroy(new Error(`silent for ${silenceMs / 1000}s`)));
    if (!bytes) return void outgoing.end(json);
    // The server may refuse before it has had them all.
    outgoing.on('response', (reply) => reply.once('end', () => outgoing.writableEnded || outgoing.destroy()));
    const source = Readable.from(bytes, { objectMode: false }).once('error', (cause) =>
      reject(
        new CofferdamError('invalid', `The bytes to send could not be read: ${messageOf(cause)}`, { cause }),
      ),
    );
    source.once('error', () => outgoing.destroy()).pipe(outgoing.once('close', () => source.destroy()));
  });
}

/** The server cannot refuse what `JSON.stringify` has already dropped or changed, so that is done here. */
function stringify(body: unknown): string | undefined {
  try {
    return toStorableJson(body);
  } catch (cause) {
    if (cause instanceof CofferdamError) throw cause;
    // A getter or a `toJSON` of the caller's threw, which must not pass for a lost connection.
    throw new CofferdamError('invalid', `The request cannot be written as JSON: ${messageOf(cause)}`, {
      cause,
    });
  }
}

function refusal(endpoint: Endpoint, { statusCode, headers }: IncomingMessage, body: Buffer): CofferdamError {
  if (!headers['content-type']?.startsWith('application/problem+json')) {
    return new ConnectionError(endpoint, `something else answered ${statusCode}`);
  }
  const { code, detail, issues } = JSON.parse(body.toString());
  return new CofferdamError(code, detail, {
    issues,
    retryAfter: Number(headers['retry-after']) || undefined,
  });
}
