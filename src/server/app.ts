import { Readable } from 'node:stream';
import type { FastifyBaseLogger, FastifyReply, FastifyRequest } from 'fastify';
import type { Principal } from '../api/keys.ts';
import { CofferdamError, quote } from '../primitives/errors.ts';
import { checkRight } from '../service/rights.ts';
import type { Config } from '../settings/config.ts';
import type { System } from '../wiring/system.ts';
import { Authenticator } from './authenticator.ts';
import { dashboard } from './dashboard/index.ts';
import { withoutLinks } from './dashboard/sign-in.ts';
import { e2bHook } from './e2b/mount.ts';
import { createFastify, type TlsFiles } from './fastify.ts';
import { disconnectSignal, sendStream } from './reply-stream.ts';
import { streamBody } from './request-body.ts';
import { type Caller, type Download, OCTET_STREAM, type Route, type RouteRequest } from './route.ts';
import { allRoutes } from './routes/index.ts';

const MAX_CACHED_CALLERS = 1000;

export function buildApp(system: System, config: Config, log: FastifyBaseLogger, tls?: TlsFiles) {
  const app = createFastify(config, log, tls);
  const authenticator = new Authenticator(withoutLinks(system.ledger), config);
  app.addHook('onClose', () => authenticator.failures.flush());
  app.addHook('onRequest', e2bHook(system, config, authenticator, log));
  // An unknown route is refused in a hook, because a not-found handler would run only after the body was read.
  app.addHook('onRequest', async ({ is404, method, url }) => {
    if (is404)
      throw new CofferdamError('not_found', `There is no route ${method} ${quote(url)}; see /openapi.json.`);
  });

  if (config.role !== 'worker') app.register(dashboard(system.ledger, authenticator.failures));
  // A route's `onRequest` hook leaves the caller here for its handler.
  const callers = new WeakMap<FastifyRequest, Caller>();
  const callerFor = cachedCallers(system);
  const addRoute = (scope: typeof app, route: Route) =>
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
        const principal = await authenticator.authenticate(
          request.headers.authorization,
          request.ip,
          reply.raw,
        );
        // Check the right now, before the body is read. The API method checks it too, but only afterwards.
        checkRight(principal, route.right);
        callers.set(request, callerFor(principal));
      },
      handler: (request, reply) =>
        handleRequest(route, callers.get(request) ?? ({} as Caller), request, reply),
    });
  const routes = allRoutes(system);
  for (const route of routes) if (route.body !== 'bytes') addRoute(app, route);
  // Uploads have a scope of their own, in which a body is streamed to the handler and not parsed.
  app.register(async (uploads) => {
    uploads.removeAllContentTypeParsers();
    uploads.addContentTypeParser('*', async ({ raw }: FastifyRequest) => streamBody(raw));
    for (const route of routes) if (route.body === 'bytes') addRoute(uploads as typeof app, route);
  });
  return app;
}

/** Keeps the API of each key that has called lately, because building one costs a tenth of a request. A key's rights never change. */
function cachedCallers(system: System): (principal: Principal) => Caller {
  const callers = new Map<string, Caller>();
  return (principal) => {
    let caller = callers.get(principal.id);
    if (!caller) {
      if (callers.size >= MAX_CACHED_CALLERS) callers.clear();
      caller = { principal, api: system.api(principal) };
      callers.set(principal.id, caller);
    }
    return caller;
  };
}

async function handleRequest(
  route: Route,
  { principal, api }: Caller,
  request: FastifyRequest,
  reply: FastifyReply,
): Promise<unknown> {
  const value = await route.handle({
    principal,
    api,
    params: request.params as RouteRequest['params'],
    query: { ...(request.query as object) },
    body: request.body,
    signal: disconnectSignal(reply),
  });
  reply
    .code(route.status ?? 200)
    .headers({ 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' });
  if (route.reply !== 'bytes') return value;
  const { bytes, headers = {} } = value as Download;
  reply.type(route.mediaType ?? OCTET_STREAM).headers(headers);
  return bytes instanceof Readable ? sendStream(reply, bytes) : bytes;
}
