/** Errors are sent as problem documents (RFC 9457). */
import { STATUS_CODES } from 'node:http';
import type { FastifyReply } from 'fastify';
import * as z from 'zod';
import {
  CofferdamError,
  codeOf,
  ERROR_STATUS,
  type ErrorCode,
  messageOf,
  quote,
  shorten,
} from '../primitives/errors.ts';
import { formatSize } from '../primitives/units.ts';

export const PROBLEM_TYPE = 'application/problem+json';
export const MAX_URL_SEGMENT_LENGTH = 4096;
const MAX_DETAIL_LENGTH = 8000;

export const problemSchema = z.object({
  type: z.string(),
  title: z.string(),
  status: z.int(),
  detail: z.string(),
  code: z.enum(Object.keys(ERROR_STATUS) as [ErrorCode]),
  issues: z
    .array(z.object({ path: z.array(z.union([z.string(), z.int()])), message: z.string() }))
    .optional(),
});

export function sendProblem(reply: FastifyReply, cause: unknown): void {
  const error = toCofferdamError(cause, reply);
  const { code, retryAfter } = error;
  const status = ERROR_STATUS[code];
  if (status >= 500 && code !== 'unavailable') reply.log.error({ err: cause }, 'a request failed');
  if (retryAfter) reply.header('retry-after', retryAfter);
  if (code === 'unauthorized') reply.header('www-authenticate', 'Bearer');
  reply.code(status).type(PROBLEM_TYPE).send(problemOf(error));
}

/**
 * Builds the problem document. Pass `status` only for a failure of HTTP itself, such as 431 for oversized headers.
 */
export function problemOf(
  { code, message, issues }: CofferdamError,
  status: number = ERROR_STATUS[code],
): z.output<typeof problemSchema> {
  const detail = shorten(message, MAX_DETAIL_LENGTH);
  return { type: 'about:blank', title: STATUS_CODES[status] ?? '', status, detail, code, issues };
}

function toCofferdamError(error: unknown, reply: FastifyReply): CofferdamError {
  if (error instanceof CofferdamError) return error;
  if (codeOf(error) === 'FST_ERR_CTP_BODY_TOO_LARGE') {
    const limit = formatSize(reply.server.initialConfig.bodyLimit ?? 0);
    return new CofferdamError(
      'too_large',
      `The body is over ${limit}. Send less at once, or raise COFFERDAM_MAX_BODY.`,
    );
  }
  if (codeOf(error) === 'FST_ERR_MAX_PARAM_LENGTH')
    return new CofferdamError(
      'bad_request',
      `A part of the URL is over ${MAX_URL_SEGMENT_LENGTH} characters.`,
    );
  if (codeOf(error) === 'FST_ERR_BAD_URL')
    return new CofferdamError(
      'bad_request',
      `${quote(reply.request.url)} is not a valid url; percent-encode it as UTF-8.`,
    );
  if (Object(error).statusCode < 500)
    return new CofferdamError('bad_request', shorten(messageOf(error), 200));
  return internalError();
}

/** The caller is told nothing of an unexpected error, whose message could reveal internals. */
export const internalError = () =>
  new CofferdamError('internal', "Something went wrong in Cofferdam. The server's log has the cause.");
