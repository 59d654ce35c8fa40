import type { FastifyReply, FastifyRequest } from 'fastify';
import type { Config } from '../../settings/config.ts';
import type { System } from '../../wiring/system.ts';
import type { Authenticator } from '../authenticator.ts';
import { uploadIn } from '../upload.ts';
import type { e2bAdapter } from './index.ts';

/** E2B has a `/health` too, so its calls are known by their headers. The adapter loads at the first. */
export function e2bHook(system: System, config: Config, gate: Authenticator) {
  let adapter: Promise<ReturnType<typeof e2bAdapter>> | undefined;
  return async ({ headers, is404, raw }: FastifyRequest, reply: FastifyReply): Promise<void> => {
    const isE2b = 'e2b-sandbox-id' in headers || (is404 && 'x-api-key' in headers);
    if (!isE2b || config.role === 'worker') return;
    adapter ??= import('./index.ts').then((module) => module.e2bAdapter(system, config, gate));
    await (await adapter)(raw, reply.hijack().raw, uploadIn(raw));
  };
}
