/** Sends our errors in the shapes, and with the statuses, that E2B's SDKs expect. */
import type { FastifyBaseLogger, FastifyReply } from 'fastify';
import { CofferdamError, ERROR_STATUS, type ErrorCode, shorten } from '../../primitives/errors.ts';
import { internalError } from '../problem.ts';

/** The statuses that differ from those of our own API. */
type StatusOverrides = Partial<Record<ErrorCode, number>>;

export const LIFECYCLE_STATUS: StatusOverrides = { invalid: 400, gone: 404, conflict: 404 };
/** The SDKs take a 404 from envd to mean a missing file, so a sandbox that has ended gets a 502. */
export const ENVD_STATUS: StatusOverrides = { invalid: 400, gone: 502, too_large: 507 };

export class NotSupported extends CofferdamError {
  constructor(what: string) {
    super('invalid', `${shorten(what, 200)} is not supported by Cofferdam.`);
  }
}

/** Returns the error that the caller may see. An unexpected error is logged, and the caller is told nothing of it. */
export function toPublicError(error: unknown, log: FastifyBaseLogger): CofferdamError {
  if (error instanceof URIError) return new CofferdamError('bad_request', 'The URL is not well encoded.');
  if (!(error instanceof CofferdamError)) {
    log.error({ err: error }, 'a request failed');
    return internalError();
  }
  // The Python SDK recognises an ended sandbox by these words.
  if (error.code === 'gone')
    return new CofferdamError('gone', `A running sandbox was not found. ${error.message}`);
  return error;
}

export function sendError(reply: FastifyReply, cause: unknown, statuses: StatusOverrides): void {
  const error = toPublicError(cause, reply.log);
  const status = error instanceof NotSupported ? 501 : (statuses[error.code] ?? ERROR_STATUS[error.code]);
  if (error.retryAfter) reply.header('retry-after', error.retryAfter);
  reply.code(status).send({ code: status, message: error.message });
}
