import { type ClientRequest, request as httpRequest, type IncomingMessage } from 'node:http';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import type { ConnectionOptions } from 'node:tls';
import type { ByteSource } from '../api/sandbox-calls.ts';
import { CofferdamError, codeOf, messageOf } from '../primitives/errors.ts';
import { toStorableJson } from '../primitives/storable-json.ts';

/** A connection that carries nothing for this long is treated as dead. */
const IDLE_TIMEOUT_MS = 60_000;

export interface Endpoint {
  url: URL;
  apiKey?: string;
  tls?: ConnectionOptions;
}

export interface OutgoingRequest {
  method?: 'GET' | 'POST' | 'PUT' | 'DELETE';
  path: string;
  query?: object;
  body?: unknown;
  /** A binary body, which is sent in place of `body`. */
  bytes?: ByteSource;
  idleTimeoutMs?: number;
  signal?: AbortSignal;
}

/** No complete reply arrived, so the request may or may not have taken effect. */
class ConnectionError extends CofferdamError {
  constructor({ url }: Endpoint, cause: unknown) {
    const why = messageOf(cause) || codeOf(cause);
    super('unavailable', `No answer from ${url.origin} (${why}). Is "cofferdam serve" running there?`, {
      cause,
    });
  }
}

/**
 * Sends a request, and resolves once the headers of a successful reply arrive. It throws the server's error for any
 * other reply.
 */
export async function openReply(endpoint: Endpoint, request: OutgoingRequest): Promise<IncomingMessage> {
  try {
    const reply = await send(endpoint, request);
    if ((reply.statusCode ?? 0) >= 300) throw errorFromReply(endpoint, reply, await buffer(reply));
    return reply;
  } catch (error) {
    throw toClientError(error, endpoint, request.signal);
  }
}

/** Yields the body of a reply as it arrives. */
export async function* readReply(
  endpoint: Endpoint,
  reply: IncomingMessage,
  signal?: AbortSignal,
): AsyncGenerator<Buffer> {
  try {
    yield* reply;
  } catch (error) {
    throw toClientError(error, endpoint, signal);
  }
}

/** Sends a request when the iteration starts, and yields the body of the reply as it arrives. */
export async function* exchange(endpoint: Endpoint, request: OutgoingRequest): AsyncGenerator<Buffer> {
  yield* readReply(endpoint, await openReply(endpoint, request), request.signal);
}

function toClientError(error: unknown, endpoint: Endpoint, signal?: AbortSignal): unknown {
  if (signal?.aborted) return signal.reason;
  return error instanceof CofferdamError ? error : new ConnectionError(endpoint, error);
}

export async function exchangeJson<T>(endpoint: Endpoint, request: OutgoingRequest): Promise<T> {
  const text = (await buffer(exchange(endpoint, request))).toString();
  try {
    return JSON.parse(text);
  } catch {
    throw new ConnectionError(endpoint, 'the reply is not JSON');
  }
}

async function send({ url, apiKey, tls }: Endpoint, request: OutgoingRequest) {
  const { method, path, query = {}, body, bytes, signal, idleTimeoutMs = IDLE_TIMEOUT_MS } = request;
  const json = stringify(body);
  const contentType = bytes ? 'application/octet-stream' : 'application/json';
  const createRequest = url.protocol === 'https:' ? (await import('node:https')).request : httpRequest;
  const search = new URLSearchParams(
    Object.entries(query).filter(([, value]) => value !== undefined),
  ).toString();
  return new Promise<IncomingMessage>((resolve, reject) => {
    const outgoing = createRequest(url, {
      ...tls,
      method,
      path: `${url.pathname.replace(/\/$/, '')}/api/v1${path}${search && `?${search}`}`,
      headers: { ...(apiKey && { authorization: `Bearer ${apiKey}` }), 'content-type': contentType },
      timeout: idleTimeoutMs,
      signal,
    });
    outgoing.on('response', resolve).on('error', reject);
    outgoing.on('timeout', () => outgoing.destroy(new Error(`silent for ${idleTimeoutMs / 1000}s`)));
    if (bytes) upload(bytes, outgoing, reject);
    else outgoing.end(json);
  });
}

function upload(
  bytes: ByteSource,
  outgoing: ClientRequest,
  onReadError: (error: CofferdamError) => void,
): void {
  // Stop uploading once the reply is complete, because the server may refuse a request before it has all the bytes.
  outgoing.on('response', (reply) =>
    reply.once('end', () => {
      if (!outgoing.writableEnded) outgoing.destroy();
    }),
  );
  const source = Readable.from(bytes, { objectMode: false });
  source.once('error', (cause) => {
    onReadError(
      new CofferdamError('invalid', `The bytes to send could not be read: ${messageOf(cause)}`, { cause }),
    );
    outgoing.destroy();
  });
  outgoing.once('close', () => source.destroy());
  source.pipe(outgoing);
}

/**
 * Serializes a body, and refuses any value that `JSON.stringify` would drop or change. The client must check this,
 * because the server sees only the changed value.
 */
function stringify(body: unknown): string | undefined {
  try {
    return toStorableJson(body);
  } catch (cause) {
    if (cause instanceof CofferdamError) throw cause;
    // One of the caller's getters or `toJSON` methods threw. That must not be reported as a lost connection.
    throw new CofferdamError('invalid', `The request cannot be written as JSON: ${messageOf(cause)}`, {
      cause,
    });
  }
}

function errorFromReply(
  endpoint: Endpoint,
  { statusCode, headers }: IncomingMessage,
  body: Buffer,
): CofferdamError {
  if (!headers['content-type']?.startsWith('application/problem+json')) {
    return new ConnectionError(endpoint, `something else answered ${statusCode}`);
  }
  const { code, detail, issues } = JSON.parse(body.toString());
  return new CofferdamError(code, detail, {
    issues,
    retryAfter: Number(headers['retry-after']) || undefined,
  });
}
