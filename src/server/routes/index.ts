import * as z from 'zod';
import type { System } from '../../control-plane.ts';
import { CofferdamError } from '../../tasks/errors.ts';
import { openApiDocument } from '../openapi.ts';
import type { Route } from '../route.ts';
import { keyRoutes } from './keys.ts';
import { taskRoutes } from './tasks.ts';

export function allRoutes({ ledger, worker }: System): Route[] {
  let document: object | undefined;
  const routes: Route[] = [
    ...taskRoutes,
    ...keyRoutes,
    {
      method: 'GET',
      path: '/health',
      right: 'public',
      operation: 'getHealth',
      summary: 'Answers while the process works',
      reply: z.object({ status: z.string() }),
      handle: async () => ({
        status: await ledger.ping().then(
          () => 'healthy',
          () => 'critical',
        ),
      }),
    },
    {
      method: 'GET',
      path: '/ready',
      right: 'public',
      operation: 'getReadiness',
      summary: 'Answers 503 without the ledger, and while draining',
      reply: z.object({ ready: z.literal(true) }),
      async handle() {
        if (worker.isDraining) throw new CofferdamError('unavailable', 'The server is draining.');
        await ledger.ping().catch(() => {
          throw new CofferdamError('unavailable', 'The ledger does not answer.');
        });
        return { ready: true };
      },
    },
    {
      method: 'GET',
      path: '/openapi.json',
      right: 'public',
      operation: 'getOpenApi',
      summary: 'This document',
      reply: z.looseObject({}),
      handle: async () => (document ??= openApiDocument(routes)),
    },
  ];
  return routes;
}
