import type { OutgoingHttpHeaders } from 'node:http';
import type { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import type { FastifyReply } from 'fastify';
import { CofferdamError } from '../primitives/errors.ts';

/** Returns a signal that aborts if the caller disconnects before the reply is complete. */
export function disconnectSignal({ raw: response }: FastifyReply): AbortSignal {
  const disconnect = new AbortController();
  const onClose = () => {
    if (!response.writableFinished) disconnect.abort(new CofferdamError('bad_request', 'The caller left.'));
  };
  if (response.closed) onClose();
  else response.once('close', onClose);
  return disconnect.signal;
}

/**
 * Sends the headers at once, and then the bytes as they come. If the stream fails, the connection is aborted, so a
 * complete response always means complete content.
 */
export async function sendStream(reply: FastifyReply, bytes: Readable): Promise<void> {
  reply.hijack();
  reply.raw.writeHead(200, reply.getHeaders() as OutgoingHttpHeaders).flushHeaders();
  await pipeline(bytes, reply.raw).catch((error) =>
    reply.log.debug({ err: error }, 'a download was cut short'),
  );
}
