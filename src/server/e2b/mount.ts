import type { FastifyBaseLogger, FastifyReply, FastifyRequest } from 'fastify';
import type { Config } from '../../settings/config.ts';
import type { System } from '../../wiring/system.ts';
import type { Authenticator } from '../authenticator.ts';
import type { E2bApps } from './index.ts';

/**
 * Returns a hook that passes requests from E2B's SDKs to one of two Fastify apps: `lifecycle` creates and ends
 * sandboxes, and `envd` serves their files and commands. The apps are loaded at the first such request. The
 * requests are recognised by their headers, because the paths overlap with ours: E2B has a `/health` too.
 */
export function e2bHook(
  system: System,
  config: Config,
  authenticator: Authenticator,
  log: FastifyBaseLogger,
) {
  let apps: Promise<E2bApps> | undefined;
  return async ({ headers, is404, raw }: FastifyRequest, reply: FastifyReply): Promise<void> => {
    const isEnvdRequest = 'e2b-sandbox-id' in headers;
    const isLifecycleRequest = is404 && 'x-api-key' in headers;
    if (!(isEnvdRequest || isLifecycleRequest) || config.role === 'worker') return;
    apps ??= import('./index.ts').then(({ createE2bApps }) =>
      createE2bApps(system, config, authenticator, log),
    );
    const { envd, lifecycle } = await apps;
    const app = isEnvdRequest ? envd : lifecycle;
    app.routing(raw, reply.hijack().raw);
  };
}
