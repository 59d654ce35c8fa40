import { keySchema, keySpecSchema, newKeySchema } from '../../tasks/keys.ts';
import { pageQuery } from '../../tasks/queries.ts';
import { pageOf, type Route } from '../route.ts';

export const keyRoutes: Route[] = [
  {
    method: 'GET',
    path: '/api/v1/whoami',
    right: 'tenant',
    operation: 'whoami',
    summary: "The calling key's tenant and rights",
    reply: keySchema.pick({ id: true, tenant: true, types: true, admin: true }),
    handle: ({ api }) => api.whoami(),
  },
  {
    method: 'POST',
    path: '/api/v1/keys',
    right: 'admin',
    operation: 'createKey',
    summary: 'Make a key. On one machine, the "trusted" type grants the server\'s own account',
    body: keySpecSchema,
    status: 201,
    reply: newKeySchema,
    handle: ({ api, body }) => api.keys.create(body),
  },
  {
    method: 'GET',
    path: '/api/v1/keys',
    right: 'admin',
    operation: 'listKeys',
    summary: 'List the keys of all tenants',
    query: pageQuery,
    reply: pageOf(keySchema),
    handle: ({ api, query }) => api.keys.list(query),
  },
  {
    method: 'DELETE',
    path: '/api/v1/keys/:id',
    right: 'admin',
    operation: 'revokeKey',
    summary: 'Revoke a key',
    reply: keySchema,
    handle: ({ api, params }) => api.keys.revoke(params.id),
  },
];
