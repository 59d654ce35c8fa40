import * as z from 'zod';
import { healthSchema } from '../../api/reports.ts';
import { collectMetrics } from '../../monitoring/metrics.ts';
import { CofferdamError } from '../../primitives/errors.ts';
import type { System } from '../../wiring/system.ts';
import { openApiDocument } from '../openapi.ts';
import type { Route } from '../route.ts';
import { operationRoutes } from './operations.ts';
import { sandboxRoutes } from './sandboxes.ts';

export function allRoutes(system: System): Route[] {
  const { health, worker } = system;
  const metrics = collectMetrics(system);
  let document: object | undefined;
  const routes: Route[] = [
    ...operationRoutes,
    ...sandboxRoutes(system),
    {
      method: 'GET',
      path: '/health',
      right: 'public',
      operation: 'getHealth',
      summary: 'The last known state of each dependency. Answers 200 for as long as the process works',
      reply: healthSchema,
      handle: async () => health.report(),
    },
    {
      method: 'GET',
      path: '/ready',
      right: 'public',
      operation: 'getReadiness',
      summary: 'Answers 503 without the ledger, and while draining',
      reply: z.object({ ready: z.literal(true) }),
      async handle() {
        if (worker.state === 'draining') throw new CofferdamError('unavailable', 'The server is draining.');
        if (!health.isUp('ledger')) throw new CofferdamError('unavailable', 'The ledger does not answer.');
        return { ready: true };
      },
    },
    {
      method: 'GET',
      path: '/metrics',
      right: 'public',
      operation: 'getMetrics',
      summary: 'Prometheus metrics',
      reply: 'bytes',
      mediaType: 'text/plain; version=0.0.4; charset=utf-8',
      handle: async () => ({ bytes: Buffer.from(await metrics()) }),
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
