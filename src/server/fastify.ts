/** A Fastify instance with our limits, our way of reading bodies and our error replies, and no routes yet. */
import Fastify, { type FastifyBaseLogger, type FastifyRequest, LogController } from 'fastify';
import type { Config } from '../config.ts';
import { CofferdamError } from '../tasks/errors.ts';
import { decodeText, parseJson } from '../tasks/text.ts';
import { sendProblem } from './problem.ts';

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
    requestTimeout: 120_000,
    forceCloseConnections: true,
    routerOptions: { maxParamLength: 4096 },
    frameworkErrors: (error, _request, reply) => sendProblem(reply, error),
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
  return bytes.length === 0 ? undefined : parseJson(decodeText(bytes, 'The body'), 'The body');
}
