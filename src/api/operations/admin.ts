import { quotaSchema } from '../audit-reports.ts';
import { keySchema, keySpecSchema, newKeySchema } from '../keys.ts';
import { type Operation, pageOf } from '../operation.ts';
import { pageQuery, resizeSchema } from '../queries.ts';
import { breakerSchema, poolSchema, queueSchema, workerSchema } from '../reports.ts';

/** The operations on keys, and on what all tenants share. */
export const ADMIN_OPERATIONS = {
  whoami: {
    id: 'whoami',
    route: 'GET /whoami',
    summary: "Get the calling key's tenant and rights",
    right: 'tenant',
    reply: keySchema.pick({ id: true, tenant: true, types: true, admin: true }),
  },
  'keys.create': {
    id: 'createKey',
    route: 'POST /keys',
    summary:
      'Make a key. On one machine, a key for the "trusted" type can run commands as the server\'s OS user',
    right: 'admin',
    body: keySpecSchema,
    status: 201,
    reply: newKeySchema,
  },
  'keys.list': {
    id: 'listKeys',
    route: 'GET /keys',
    summary: 'List the keys of all tenants',
    right: 'admin',
    query: pageQuery,
    reply: pageOf(keySchema),
  },
  'keys.revoke': {
    id: 'revokeKey',
    route: 'DELETE /keys/:id',
    summary: 'Revoke a key',
    right: 'admin',
    reply: keySchema,
  },
  'quotas.list': {
    id: 'listQuotas',
    route: 'GET /quotas',
    summary: "List the tenants' quotas",
    right: 'admin',
    reply: pageOf(quotaSchema),
  },
  'quotas.set': {
    id: 'setQuota',
    route: 'POST /quotas',
    summary: "Replace a tenant's quota. With no limit in it, remove it",
    right: 'admin',
    body: quotaSchema,
    reply: quotaSchema,
  },
  'queues.list': {
    id: 'listQueues',
    route: 'GET /queues',
    summary: 'List the queues that hold tasks or are paused',
    right: 'admin',
    reply: pageOf(queueSchema),
  },
  'queues.pause': {
    id: 'pauseQueue',
    route: 'POST /queues/:id/pause',
    summary: 'Start no more tasks of a queue, for any tenant',
    right: 'admin',
    reply: queueSchema,
  },
  'queues.resume': {
    id: 'resumeQueue',
    route: 'POST /queues/:id/resume',
    summary: 'Resume a queue',
    right: 'admin',
    reply: queueSchema,
  },
  'workers.list': {
    id: 'listWorkers',
    route: 'GET /workers',
    summary: 'List the workers, with their health and pools',
    right: 'admin',
    reply: pageOf(workerSchema),
  },
  'workers.resize': {
    id: 'resizePool',
    route: 'POST /workers/pools/:id/resize',
    summary: 'Set how many tasks of the type {id} each worker runs at once',
    right: 'admin',
    body: resizeSchema,
    reply: poolSchema,
  },
  'breakers.list': {
    id: 'listBreakers',
    route: 'GET /circuit-breakers',
    summary: 'List the breakers of all replicas',
    right: 'admin',
    reply: pageOf(breakerSchema),
  },
  'breakers.reset': {
    id: 'resetBreaker',
    route: 'POST /circuit-breakers/:id/reset',
    summary: 'Close a breaker on all replicas',
    right: 'admin',
    reply: breakerSchema,
  },
} satisfies Record<string, Operation>;
