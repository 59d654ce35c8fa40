/** Answers the requests that Node's HTTP parser refuses, which never reach Fastify's error handler. */
import { maxHeaderSize, STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import { CofferdamError, codeOf } from '../primitives/errors.ts';
import { formatDuration, formatSize, MINUTE, SECOND } from '../primitives/units.ts';
import { PROBLEM_TYPE, problemOf } from './problem.ts';

export const REQUEST_TIMEOUT_MS = 2 * MINUTE;
/**
 * The socket stays open this long after the answer. Closing it with unread input resets the connection, and the
 * client may then lose the answer.
 */
const CLOSE_DELAY_MS = SECOND;

export function answerClientError(error: Error, socket: Socket): void {
  // The parser reports its error again for each further piece of the request.
  if (socket.writableEnded) return;
  // If a response has already begun, just close the socket, because writing an error into it would corrupt it.
  const isAnswering = Object(socket)._httpMessage?.headersSent;
  if (!socket.writable || isAnswering) {
    socket.destroy();
    return;
  }

  const problem = problemFor(error);
  const body = JSON.stringify(problem);
  const head = [
    `HTTP/1.1 ${problem.status} ${STATUS_CODES[problem.status]}`,
    `content-type: ${PROBLEM_TYPE}`,
    `content-length: ${Buffer.byteLength(body)}`,
    'connection: close',
  ];
  socket.end(`${head.join('\r\n')}\r\n\r\n${body}`);
  setTimeout(() => socket.destroy(), CLOSE_DELAY_MS).unref();
}

function problemFor(error: Error) {
  const code = codeOf(error);
  if (code === 'HPE_HEADER_OVERFLOW') {
    const detail = `The URL and the headers are over ${formatSize(maxHeaderSize)} together. Send shorter ones.`;
    return problemOf(new CofferdamError('too_large', detail), 431);
  }
  if (code === 'ERR_HTTP_REQUEST_TIMEOUT') {
    const detail = `The request came too slowly. All of it must arrive within ${formatDuration(REQUEST_TIMEOUT_MS)}, and its headers within 1m.`;
    return problemOf(new CofferdamError('bad_request', detail), 408);
  }
  // The parser's messages are fixed phrases, which repeat nothing of the request.
  return problemOf(
    new CofferdamError('bad_request', `The request is not valid HTTP/1.1 (${error.message}).`),
  );
}
