import * as z from 'zod';
import { deadQuery, eventQuery, pageQuery } from '../../tasks/queries.ts';
import { scheduleSchema, scheduleSpecSchema } from '../../tasks/schedule.ts';
import { eventStream } from '../event-stream.ts';
import { pageOf, type Route } from '../route.ts';

const counted = z.object({ count: z.int() });

/** What a tenant has around its tasks. */
export const jobRoutes: Route[] = [
  {
    method: 'POST',
    path: '/api/v1/dead-letters/retry',
    right: 'tenant',
    operation: 'retryDeadLetters',
    summary: 'Queue all dead tasks again',
    query: deadQuery,
    reply: counted,
    handle: ({ api, query }) => api.deadLetters.retry(query),
  },
  {
    method: 'DELETE',
    path: '/api/v1/dead-letters',
    right: 'tenant',
    operation: 'purgeDeadLetters',
    summary: 'Delete all dead tasks',
    query: deadQuery,
    reply: counted,
    handle: ({ api, query }) => api.deadLetters.purge(query),
  },
  {
    method: 'POST',
    path: '/api/v1/schedules',
    right: 'tenant',
    operation: 'setSchedule',
    summary: 'Make a schedule, or replace the one with this id',
    body: scheduleSpecSchema,
    reply: scheduleSchema,
    handle: ({ api, body }) => api.schedules.set(body),
  },
  {
    method: 'GET',
    path: '/api/v1/schedules',
    right: 'tenant',
    operation: 'listSchedules',
    summary: 'List schedules',
    query: pageQuery,
    reply: pageOf(scheduleSchema),
    handle: ({ api, query }) => api.schedules.list(query),
  },
  {
    method: 'DELETE',
    path: '/api/v1/schedules/:id',
    right: 'tenant',
    operation: 'deleteSchedule',
    summary: 'Delete a schedule',
    reply: scheduleSchema,
    handle: ({ api, params }) => api.schedules.delete(params.id),
  },
  {
    method: 'GET',
    path: '/api/v1/events',
    right: 'tenant',
    operation: 'streamEvents',
    summary: "Server-sent events: the tenant's tasks, and for an admin workers, queues and breakers",
    query: eventQuery,
    mediaType: 'text/event-stream',
    reply: 'bytes',
    handle: async ({ api, query, signal }) => ({
      bytes: eventStream(await api.events({ ...(query as object), signal })),
    }),
  },
  {
    method: 'GET',
    path: '/api/v1/webhook-secret',
    right: 'tenant',
    operation: 'getWebhookSecret',
    summary: "What the tenant's webhooks are signed with",
    reply: z.object({ secret: z.string() }),
    handle: ({ api }) => api.webhookSecret(),
  },
];
