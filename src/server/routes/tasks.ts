import { Readable } from 'node:stream';
import * as z from 'zod';
import { logQuery, taskQuery, waitQuery } from '../../tasks/queries.ts';
import { MAX_BATCH, specSchema } from '../../tasks/spec.ts';
import { taskSchema } from '../../tasks/task.ts';
import { validate } from '../../tasks/validate.ts';
import { pageOf, type Route } from '../route.ts';

export const taskRoutes: Route[] = [
  {
    method: 'POST',
    path: '/api/v1/tasks',
    right: 'tenant',
    operation: 'submitTasks',
    summary: 'Submit one task, or a list that is accepted whole or not at all',
    query: waitQuery,
    body: z.union([specSchema, z.array(specSchema).max(MAX_BATCH)]),
    reply: z.union([taskSchema, z.array(taskSchema)]),
    handle: ({ api, body, query, signal }) =>
      api[Array.isArray(body) ? 'submitAll' : 'submit'](body, { ...(query as object), signal }),
  },
  {
    method: 'GET',
    path: '/api/v1/tasks',
    right: 'tenant',
    operation: 'listTasks',
    summary: 'List tasks, newest first',
    query: taskQuery,
    reply: pageOf(taskSchema),
    handle: ({ api, query }) => api.list(query),
  },
  {
    method: 'GET',
    path: '/api/v1/tasks/:id',
    right: 'tenant',
    operation: 'getTask',
    summary: 'Get a task',
    query: waitQuery,
    reply: taskSchema,
    handle: ({ api, params, query, signal }) => api.get(params.id, { ...(query as object), signal }),
  },
  {
    method: 'GET',
    path: '/api/v1/tasks/:id/logs',
    right: 'tenant',
    operation: 'readLogs',
    summary: 'Read one stream of one attempt; the Cofferdam-Attempt header says which',
    query: logQuery,
    reply: 'bytes',
    async handle({ api, params, query, signal }) {
      const options = validate(logQuery, query);
      const task = await api.get(params.id);
      const attempt = options.attempt ?? Math.max(1, task.attempt);
      const bytes = Readable.from(api.logs(params.id, { ...options, attempt, signal }), {
        objectMode: false,
      });
      return { bytes, headers: { 'cofferdam-attempt': attempt } };
    },
  },
  {
    method: 'GET',
    path: '/api/v1/tasks/:id/files/*',
    right: 'tenant',
    operation: 'readFile',
    summary: 'Download an output file',
    reply: 'bytes',
    handle: async ({ api, params }) => ({
      bytes: await api.file(params.id, params['*']),
      headers: { 'content-disposition': 'attachment' },
    }),
  },
  {
    method: 'POST',
    path: '/api/v1/tasks/:id/cancel',
    right: 'tenant',
    operation: 'cancelTask',
    summary: 'Cancel a task, and wait up to 10s for it to stop',
    reply: taskSchema,
    handle: ({ api, params }) => api.cancel(params.id),
  },
  {
    method: 'POST',
    path: '/api/v1/tasks/:id/retry',
    right: 'tenant',
    operation: 'retryTask',
    summary: 'Queue a failed, cancelled or dead task again',
    reply: taskSchema,
    handle: ({ api, params }) => api.retry(params.id),
  },
  {
    method: 'POST',
    path: '/api/v1/tasks/:id/heartbeat',
    right: 'tenant',
    operation: 'renewLease',
    summary: "Renew a running task's lease",
    reply: taskSchema,
    handle: ({ api, params }) => api.heartbeat(params.id),
  },
];
