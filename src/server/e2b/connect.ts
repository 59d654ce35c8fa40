/** The Connect protocol, in its JSON form: what the SDKs speak for commands and for all but the bytes of files. */

import type { SandboxCall } from '../../api/sandbox-calls.ts';
import type { CofferdamError, ErrorCode } from '../../primitives/errors.ts';
import { keptAlive } from '../event-stream.ts';
import { type Answer, type Exchange, jsonIn, NotSupported, wholeBody } from './exchange.ts';

const STREAMING = 'application/connect+json';
/** Each message of a stream has a byte of flags and four of length before it. */
const HEADER = 5;
const END_OF_STREAM = 2;

export type RpcMethod = (message: unknown, context: Exchange & { call: SandboxCall }) => Promise<object>;

const CODES: Partial<Record<ErrorCode, [code: string, status: number]>> = {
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

export class TimedOut extends Error {}

const isStreaming = ({ request }: Exchange) => request.headers['content-type']?.startsWith(STREAMING);

function envelope(message: object, flags = 0): Buffer {
  const bytes = Buffer.from(' '.repeat(HEADER) + JSON.stringify(message));
  bytes.writeUInt8(flags, 0);
  bytes.writeUInt32BE(bytes.length - HEADER, 1);
  return bytes;
}

function streamOf(envelopes: AsyncIterable<Buffer> | Buffer[]): Answer {
  const bytes = keptAlive(envelopes, envelope({ event: { keepalive: {} } }));
  return { headers: { 'content-type': STREAMING }, bytes };
}

function errorOf(error: CofferdamError) {
  const [code, status] =
    error instanceof NotSupported ? ['unimplemented', 501] : (CODES[error.code] ?? ['internal', 500]);
  return { status, error: { code, message: error.message } };
}

/** A stream tells of an error in its last message, even if that is its first. */
export function refuseRpc(exchange: Exchange, refusal: CofferdamError): Answer {
  const { status, error } = errorOf(refusal);
  return isStreaming(exchange) ? streamOf([envelope({ error }, END_OF_STREAM)]) : { status, json: error };
}

/** A method that streams gives an async iterable. */
export async function answerRpc(
  method: RpcMethod,
  context: Exchange & { call: SandboxCall },
  explain: (error: unknown) => CofferdamError,
): Promise<Answer> {
  if (!context.request.headers['content-type']?.includes('json'))
    throw new NotSupported('Any encoding but JSON');
  const body = await wholeBody(context);
  const reply = await method(await jsonIn(isStreaming(context) ? body.subarray(HEADER) : body), context);
  if (!(Symbol.asyncIterator in reply)) return { json: reply };

  async function* envelopes(messages: AsyncIterable<object>): AsyncGenerator<Buffer> {
    try {
      for await (const message of messages) yield envelope(message);
      yield envelope({}, END_OF_STREAM);
    } catch (cause) {
      const { error } =
        cause instanceof TimedOut
          ? { error: { code: 'deadline_exceeded', message: cause.message } }
          : errorOf(explain(cause));
      yield envelope({ error }, END_OF_STREAM);
    }
  }
  return streamOf(envelopes(reply as AsyncIterable<object>));
}
