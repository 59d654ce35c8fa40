import type { IncomingMessage } from 'node:http';
import { CofferdamError } from '../primitives/errors.ts';

/**
 * Yields a request's body as it arrives. If the reader stops early, the rest is discarded and the connection stays
 * open, so that the caller can still be sent the error.
 */
export async function* streamBody(request: IncomingMessage): AsyncGenerator<Buffer> {
  try {
    yield* request.iterator({ destroyOnReturn: false });
  } catch (cause) {
    throw new CofferdamError('bad_request', 'The upload was cut short.', { cause });
  } finally {
    request.resume();
  }
}
