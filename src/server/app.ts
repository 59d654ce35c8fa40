import type { OutgoingHttpHeaders } from 'node:http';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import type { FastifyBaseLogger, FastifyReply, FastifyRequest } from 'fastify';
import { CofferdamError, quote } from '../primitives/errors.ts';
import { checkRight } from '../service/rights.ts';
import type { Config } from '../settings/config.ts';
import type { System } from '../wiring/system.ts';
import { Authenticator } from './authenticator.ts';
import { dashboard } from './dashboard/index.ts';
import { withoutLinks } from './dashboard/sign-in.ts';
import { e2bHook } from './e2b/mount.ts';
import { createFastify, type Tls } from './fastify.ts';
import { BYTES, type Caller, type Download, type Route, type RouteRequest } from './route.ts';
import { allRoutes } from './routes/index.ts';
import { uploadIn } from './upload.ts';

export function buildApp(system: System, config: Config, log: FastifyBaseLogger, tls?: Tls) {
  const app = createFastify(config, log, tls);
  const gate = new Authenticator(withoutLinks(system.ledger), config);
  app.addHook('onClose', () => gate.failures.flush());
  app.addHook('onRequest', e2bHook(system, config, gate));
  // In a hook, so that the body of a request to nowhere is never read.
  app.addHook('onRequest', async ({ is404, method, url }) => {
    if (is404)
      throw new CofferdamError('not_found', `There is no route ${method} ${quote(url)}; see /openapi.json.`);
  });

  if (config.role !== 'worker') app.register(dashboard(system.ledger, gate.failures));
  const callers = new WeakMap<FastifyRequest, Caller>();
  const mount = (scope: typeof app, route: Route) =>
    scope.route({
      method: route.method,
      url: route.path,
      async onRequest(request, reply) {
        if (route.right === 'public') return;
        if (config.role === 'worker')
          throw new CofferdamError(
            'not_found',
            'This replica has the role "worker", and serves no API. Call another.',
          );
        const principal = await gate.admit(request.headers.authorization, request.ip, reply.raw);
        // The service checks this too, but only after the body has been read.
        checkRight(principal, route.right);
        callers.set(request, { by: principal, api: system.api(principal) });
      },
      handler: (request, reply) => answer(route, callers.get(request) as Caller, request, reply),
    });
  const routes = allRoutes(system);
  for (const route of routes) if (route.body !== 'bytes') mount(app, route);
  app.register(async (uploads) => {
    uploads.removeAllContentTypeParsers();
    uploads.addContentTypeParser('*', async ({ raw }: FastifyRequest) => uploadIn(raw));
    for (const route of routes) if (route.body === 'bytes') mount(uploads as typeof app, route);
  });
  return app;
}

function onceClosed({ raw }: FastifyReply, listener: () => void): void {
  if (raw.closed) listener();
  else raw.once('close', listener);
}

async function answer(
  route: Route,
  caller: Caller,
  request: FastifyRequest,
  reply: FastifyReply,
): Promise<unknown> {
  const hangUp = new AbortController();
  onceClosed(
    reply,
    () => reply.raw.writableFinished || hangUp.abort(new CofferdamError('bad_request', 'The caller left.')),
  );
  const value = await route.handle({
    ...caller,
    params: request.params as RouteRequest['params'],
    query: { ...(request.query as object) },
    body: request.body,
    signal: hangUp.signal,
  });
  reply
    .code(route.status ?? 200)
    .headers({ 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' });
  return route.reply === 'bytes' ? download(value as Download, reply.type(route.mediaType ?? BYTES)) : value;
}

async function download({ bytes, headers = {} }: Download, reply: FastifyReply): Promise<unknown> {
  reply.headers(headers);
  if (!(bytes instanceof Readable)) return bytes;
  // The headers go at once, before any output. An error then cuts the reply, so that it cannot pass for whole.
  reply
    .hijack()
    .raw.writeHead(200, reply.getHeaders() as OutgoingHttpHeaders)
    .flushHeaders();
  return pipeline(bytes, reply.raw).catch((error) =>
    reply.log.debug({ err: error }, 'a download was cut short'),
  );
}
