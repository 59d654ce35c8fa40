/**
 * Serves the protocol of E2B, a hosted sandbox service, as a thin adapter over live sandboxes.
 * docs/reference/e2b.md says which parts are supported.
 *
 * E2B has two services, and each is a Fastify app here. The lifecycle API creates and ends sandboxes, and takes an
 * API key. "envd" is the daemon that E2B runs in each sandbox for commands and files, and it takes that sandbox's
 * token. Neither app listens on a port; `mount.ts` passes them their requests.
 */
import { maxHeaderSize } from 'node:http';
import Fastify, {
  type FastifyBaseLogger,
  type FastifyInstance,
  type FastifyReply,
  type FastifyRequest,
  LogController,
} from 'fastify';
import type { SandboxCall, SandboxPort } from '../../api/sandbox-calls.ts';
import type { Config } from '../../settings/config.ts';
import type { System } from '../../wiring/system.ts';
import type { Authenticator } from '../authenticator.ts';
import { addRpcService, isRpc, sendRpcError } from './connect.ts';
import { ENVD_STATUS_OVERRIDES, NotSupported, SANDBOX_API_STATUS_OVERRIDES, sendError } from './errors.ts';
import { filesystemMethods } from './filesystem.ts';
import { addLifecycleRoutes, type LifecycleCaller } from './lifecycle.ts';
import { processMethods } from './process.ts';
import { type Authenticate, checkUser, urlOf } from './request.ts';
import { sandboxTokens } from './token.ts';
import { addTransferRoutes } from './transfer.ts';

export interface E2bApps {
  lifecycle: FastifyInstance;
  envd: FastifyInstance;
}

export async function createE2bApps(
  system: System,
  config: Config,
  authenticator: Authenticator,
  log: FastifyBaseLogger,
): Promise<E2bApps> {
  const tokens = sandboxTokens(system.vault.derive('e2b'));

  async function portForKey(reply: FastifyReply, key?: string): Promise<SandboxPort> {
    const principal = await authenticator.authenticate(
      `Bearer ${key ?? '?'}`,
      reply.request.ip ?? '',
      reply.raw,
    );
    return system.sandboxes.portFor(principal, system.api(principal));
  }

  async function authenticateByKey(
    { headers }: FastifyRequest,
    reply: FastifyReply,
  ): Promise<LifecycleCaller> {
    const sentKey = String(headers['x-api-key'] ?? '');
    // Some SDKs accept only a key that starts with `e2b_`, so that prefix may stand in for ours.
    const key = sentKey === config.apiKey ? sentKey : sentKey.replace(/^e2b_/, 'cfd_');
    return { port: await portForKey(reply, key), tokenFor: (id) => tokens.issue(id, key) };
  }

  async function authenticateByToken({ headers }: FastifyRequest, reply: FastifyReply): Promise<SandboxCall> {
    const id = String(headers['e2b-sandbox-id']);
    const port = await portForKey(reply, tokens.keyIn(id, String(headers['x-access-token'])));
    // The SDKs name the user to act as in a Basic authorization header.
    if (headers.authorization?.startsWith('Basic ')) {
      const credentials = Buffer.from(headers.authorization.slice('Basic '.length), 'base64').toString();
      checkUser(credentials.split(':')[0]);
    }
    return port.into(id);
  }

  const lifecycle = createApp(config, log, authenticateByKey, (error, _request, reply) =>
    sendError(reply, error, SANDBOX_API_STATUS_OVERRIDES),
  );
  addLifecycleRoutes(lifecycle, authenticateByKey);

  const envd = createApp(config, log, authenticateByToken, (error, request, reply) =>
    isRpc(request) ? sendRpcError(reply, error) : sendError(reply, error, ENVD_STATUS_OVERRIDES),
  );
  addRpcService(envd, 'process.Process', processMethods, authenticateByToken);
  addRpcService(envd, 'filesystem.Filesystem', filesystemMethods, authenticateByToken);
  addTransferRoutes(envd, authenticateByToken);
  envd.get('/health', async (request, reply) => {
    const call = await authenticateByToken(request, reply);
    // Any call fails once the sandbox has ended.
    await call('commands', {});
    return reply.code(204).send();
  });

  await Promise.all([lifecycle.ready(), envd.ready()]);
  return { lifecycle, envd };
}

function createApp(
  config: Config,
  log: FastifyBaseLogger,
  authenticate: Authenticate<unknown>,
  onError: (error: unknown, request: FastifyRequest, reply: FastifyReply) => unknown,
): FastifyInstance {
  const app = Fastify({
    loggerInstance: log,
    logController: new LogController({ disableRequestLogging: true }),
    bodyLimit: config.maxBody,
    exposeHeadRoutes: false,
    // Node's limit on headers already bounds the URL.
    routerOptions: { maxParamLength: maxHeaderSize },
    frameworkErrors: onError,
  });
  // Fastify must not read a body. Each handler authenticates first, and then reads or streams the body itself.
  for (const method of ['POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS'])
    app.addHttpMethod(method, { hasBody: false, overrideExisting: true });
  app.addHook('onSend', async (_request, reply) => {
    reply.headers({ 'content-type': 'application/json', 'cache-control': 'no-store' });
  });
  app.setErrorHandler(onError);
  app.setNotFoundHandler(async (request, reply) => {
    await authenticate(request, reply);
    throw new NotSupported(`${request.method} ${urlOf(request).pathname}`);
  });
  return app;
}
