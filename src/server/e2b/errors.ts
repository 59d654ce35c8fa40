/** Sends our errors in the shapes, and with the statuses, that E2B's SDKs expect. */
import type { FastifyBaseLogger, FastifyReply } from 'fastify';
import { CofferdamError, ERROR_STATUS, type ErrorCode, shorten } from '../../primitives/errors.ts';
import { internalError } from '../problem.ts';

/** The statuses that differ from those of our own API. */
type StatusOverrides = Partial<Record<ErrorCode, number>>;

/** The overrides for E2B's lifecycle API, which creates, lists and ends sandboxes. */
export const SANDBOX_API_STATUS_OVERRIDES: StatusOverrides = { invalid: 400, gone: 404, conflict: 404 };
/**
 * The overrides for envd, E2B's in-sandbox API for files and commands. The SDKs take a 404 from envd to mean a
 * missing file, so a sandbox that has ended gets a 502.
 */
export const ENVD_STATUS_OVERRIDES: StatusOverrides = { invalid: 400, gone: 502, too_large: 507 };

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

export function sendError(reply: FastifyReply, cause: unknown, overrides: StatusOverrides): void {
  const error = toPublicError(cause, reply.log);
  const status = error instanceof NotSupported ? 501 : (overrides[error.code] ?? ERROR_STATUS[error.code]);
  if (error.retryAfter) reply.header('retry-after', error.retryAfter);
  reply.code(status).send({ code: status, message: error.message });
}
