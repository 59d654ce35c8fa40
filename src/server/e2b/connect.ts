/**
 * Implements the JSON form of Connect, an RPC protocol over HTTP. E2B's SDKs use it for commands, and for all file
 * operations except uploads and downloads.
 */
import type { IncomingHttpHeaders } from 'node:http';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import type { SandboxCall } from '../../api/sandbox-calls.ts';
import type { ErrorCode } from '../../primitives/errors.ts';
import { withKeepAlive } from '../event-stream.ts';
import { disconnectSignal, sendStream } from '../reply-stream.ts';
import { NotSupported, toPublicError } from './errors.ts';
import { type Authenticate, parseMessage, readBody } from './request.ts';

const STREAM_CONTENT_TYPE = 'application/connect+json';
/** Each message of a stream is in an envelope, which starts with one byte of flags and four bytes of length. */
const ENVELOPE_HEADER_BYTES = 5;
const END_OF_STREAM_FLAG = 2;

interface RpcContext {
  call: SandboxCall;
  headers: IncomingHttpHeaders;
  /** Aborts when the caller disconnects. */
  signal: AbortSignal;
}

/** A method returns one message, or an async iterable of messages if its reply is a stream. */
export type RpcMethod = (message: unknown, context: RpcContext) => Promise<object>;

const CONNECT_CODES: Partial<Record<ErrorCode, [code: string, status: number]>> = {
  bad_request: ['invalid_argument', 400],
  invalid: ['invalid_argument', 400],
  unauthorized: ['unauthenticated', 401],
  forbidden: ['permission_denied', 403],
  not_found: ['not_found', 404],
  conflict: ['already_exists', 409],
  too_large: ['resource_exhausted', 429],
  rate_limited: ['resource_exhausted', 429],
  gone: ['unavailable', 503],
  unavailable: ['unavailable', 503],
};

/** This is thrown when a command times out, and ends its stream with Connect's `deadline_exceeded`. */
export class TimedOut extends Error {}

/** An RPC's path is `/PACKAGE.SERVICE/METHOD`. */
export const isRpc = ({ url }: FastifyRequest) => /^\/\w+\.\w+\//.test(url);

const isStreaming = ({ headers }: FastifyRequest) => headers['content-type']?.startsWith(STREAM_CONTENT_TYPE);

/** Adds a route for each method of the service. */
export function addRpcService(
  app: FastifyInstance,
  service: string,
  methods: Record<string, RpcMethod>,
  authenticate: Authenticate<SandboxCall>,
): void {
  for (const [name, method] of Object.entries(methods)) {
    app.post(`/${service}/${name}`, async (request, reply) => {
      const call = await authenticate(request, reply);
      const message = await readRpcMessage(request);
      const result = await method(message, {
        call,
        headers: request.headers,
        signal: disconnectSignal(reply),
      });
      if (!(Symbol.asyncIterator in result)) return result;
      return sendEnvelopes(reply, toEnvelopes(result as AsyncIterable<object>, reply));
    });
  }
}

/** Sends an error. A streaming call gets it in the stream's last message, even if no other message came before. */
export async function sendRpcError(reply: FastifyReply, cause: unknown): Promise<void> {
  const { status, error } = toConnectError(cause, reply);
  if (isStreaming(reply.request)) await sendEnvelopes(reply, [envelope({ error }, END_OF_STREAM_FLAG)]);
  else await reply.code(status).send(error);
}

async function readRpcMessage(request: FastifyRequest): Promise<unknown> {
  if (!request.headers['content-type']?.includes('json')) throw new NotSupported('Any encoding but JSON');
  const body = await readBody(request);
  return parseMessage(isStreaming(request) ? body.subarray(ENVELOPE_HEADER_BYTES) : body);
}

function envelope(message: object, flags = 0): Buffer {
  // The spaces make room for the header, which saves copying the message.
  const bytes = Buffer.from(' '.repeat(ENVELOPE_HEADER_BYTES) + JSON.stringify(message));
  bytes.writeUInt8(flags, 0);
  bytes.writeUInt32BE(bytes.length - ENVELOPE_HEADER_BYTES, 1);
  return bytes;
}

async function* toEnvelopes(messages: AsyncIterable<object>, reply: FastifyReply): AsyncGenerator<Buffer> {
  try {
    for await (const message of messages) yield envelope(message);
    yield envelope({}, END_OF_STREAM_FLAG);
  } catch (cause) {
    yield envelope({ error: toConnectError(cause, reply).error }, END_OF_STREAM_FLAG);
  }
}

function sendEnvelopes(reply: FastifyReply, envelopes: AsyncIterable<Buffer> | Buffer[]): Promise<void> {
  reply.headers({ 'content-type': STREAM_CONTENT_TYPE, 'cache-control': 'no-store' });
  return sendStream(reply, withKeepAlive(envelopes, envelope({ event: { keepalive: {} } })));
}

function toConnectError(cause: unknown, { log }: FastifyReply) {
  if (cause instanceof TimedOut)
    return { status: 504, error: { code: 'deadline_exceeded', message: cause.message } };
  const error = toPublicError(cause, log);
  const [code, status] =
    error instanceof NotSupported ? ['unimplemented', 501] : (CONNECT_CODES[error.code] ?? ['internal', 500]);
  return { status, error: { code, message: error.message } };
}
