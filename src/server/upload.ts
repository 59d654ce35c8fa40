import type { IncomingMessage } from 'node:http';
import { CofferdamError } from '../primitives/errors.ts';

/** A body as it comes. If its reader gives up, the rest is dropped, so that the caller can still be told why. */
export async function* uploadIn(request: IncomingMessage): AsyncGenerator<Buffer> {
  try {
    yield* request.iterator({ destroyOnReturn: false });
  } catch (cause) {
    throw new CofferdamError('bad_request', 'The upload was cut short.', { cause });
  } finally {
    request.resume();
  }
}
