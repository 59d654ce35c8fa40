/** Creates a Fastify instance that has our limits, body parser and error replies, but no routes yet. */
import Fastify, { type FastifyBaseLogger, type FastifyRequest, LogController } from 'fastify';
import { CofferdamError } from '../primitives/errors.ts';
import { parseJsonBody } from '../primitives/json-text.ts';
import type { Config } from '../settings/config.ts';
import { answerClientError, REQUEST_TIMEOUT_MS } from './client-errors.ts';
import { MAX_URL_SEGMENT_LENGTH, PROBLEM_TYPE, problemOf, sendProblem } from './problem.ts';

export interface TlsFiles {
  cert: Buffer;
  key: Buffer;
}

export function createFastify(config: Config, log: FastifyBaseLogger, tls?: TlsFiles) {
  const app = Fastify({
    https: tls ?? null,
    loggerInstance: log,
    logController: new LogController({ disableRequestLogging: true }),
    bodyLimit: config.maxBody,
    requestTimeout: REQUEST_TIMEOUT_MS,
    clientErrorHandler: answerClientError,
    forceCloseConnections: true,
    routerOptions: { maxParamLength: MAX_URL_SEGMENT_LENGTH },
    frameworkErrors: (error, _request, reply) => sendProblem(reply, error),
  });
  // Refuse an unknown `Expect` header ourselves, because Node's own refusal has an empty body.
  app.server.on('checkExpectation', (_request, response) => {
    const error = new CofferdamError('bad_request', 'The Expect header may only be "100-continue".');
    response.writeHead(417, { 'content-type': PROBLEM_TYPE }).end(JSON.stringify(problemOf(error, 417)));
  });
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', { parseAs: 'buffer' }, parseBody);
  app.setErrorHandler((error, _request, reply) => sendProblem(reply, error));
  return app;
}

/** Any content type but YAML and multipart is read as JSON, because `curl -d` labels its body as a form. */
async function parseBody(request: FastifyRequest, bytes: Buffer): Promise<unknown> {
  if (/yaml|multipart/i.test(request.headers['content-type'] ?? '')) {
    throw new CofferdamError(
      'unsupported_media_type',
      'The body must be JSON. "cofferdam submit" also reads YAML.',
    );
  }
  return bytes.length === 0 ? undefined : parseJsonBody(bytes, 'The body');
}
