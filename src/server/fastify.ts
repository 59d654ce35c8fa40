/** A Fastify instance with our limits, our way of reading bodies and our error replies, and no routes yet. */
import Fastify, { type FastifyBaseLogger, type FastifyRequest, LogController } from 'fastify';
import { CofferdamError } from '../primitives/errors.ts';
import { parseJsonBody } from '../primitives/json-text.ts';
import type { Config } from '../settings/config.ts';
import { answerClientError, REQUEST_TIMEOUT_MS } from './client-errors.ts';
import { MAX_URL_SEGMENT, PROBLEM_TYPE, problemOf, sendProblem } from './problem.ts';

export interface Tls {
  cert: Buffer;
  key: Buffer;
}

export function createFastify(config: Config, log: FastifyBaseLogger, tls?: Tls) {
  const app = Fastify({
    https: tls ?? null,
    loggerInstance: log,
    logController: new LogController({ disableRequestLogging: true }),
    bodyLimit: config.maxBody,
    requestTimeout: REQUEST_TIMEOUT_MS,
    clientErrorHandler: answerClientError,
    forceCloseConnections: true,
    routerOptions: { maxParamLength: MAX_URL_SEGMENT },
    frameworkErrors: (error, _request, reply) => sendProblem(reply, error),
  });
  // Node would answer this with an empty body.
  app.server.on('checkExpectation', (_request, response) => {
    const refusal = new CofferdamError('bad_request', 'The Expect header may only be "100-continue".');
    response.writeHead(417, { 'content-type': PROBLEM_TYPE }).end(JSON.stringify(problemOf(refusal, 417)));
  });
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', { parseAs: 'buffer' }, parseBody);
  app.setErrorHandler((error, _request, reply) => sendProblem(reply, error));
  return app;
}

/** Any type but YAML is read as JSON, since `curl -d` calls its body a form. */
async function parseBody(request: FastifyRequest, bytes: Buffer): Promise<unknown> {
  if (/yaml|multipart/i.test(request.headers['content-type'] ?? '')) {
    throw new CofferdamError(
      'unsupported_media_type',
      'The body must be JSON. "cofferdam submit" also reads YAML.',
    );
  }
  return bytes.length === 0 ? undefined : parseJsonBody(bytes, 'The body');
}
