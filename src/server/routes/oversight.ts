import { Readable } from 'node:stream';
import { auditEventSchema } from '../../tasks/audit-event.ts';
import {
  activitySchema,
  alertSchema,
  auditStatusSchema,
  quotaSchema,
  usageSchema,
  verificationSchema,
} from '../../tasks/oversight.ts';
import { activityQuery, alertQuery, auditQuery, exportQuery, usageQuery } from '../../tasks/queries.ts';
import { validate } from '../../tasks/validate.ts';
import { pageOf, type Route } from '../route.ts';

export const oversightRoutes: Route[] = [
  {
    method: 'GET',
    path: '/api/v1/audit',
    right: 'tenant',
    operation: 'listAuditEvents',
    summary: 'List audit events, oldest first',
    query: auditQuery,
    reply: pageOf(auditEventSchema),
    handle: ({ api, query }) => api.audit(query),
  },
  {
    method: 'GET',
    path: '/api/v1/audit/export',
    right: 'tenant',
    operation: 'exportAudit',
    summary:
      "Download audit events. An admin's JSON Lines with no filter is the whole log, which can be verified",
    query: exportQuery,
    reply: 'bytes',
    handle: async ({ api, query }) => ({
      bytes: Readable.from(api.auditLog.export(query), { objectMode: false }),
      headers: {
        'content-disposition': `attachment; filename="audit.${validate(exportQuery, query).format}"`,
      },
    }),
  },
  {
    method: 'GET',
    path: '/api/v1/audit/status',
    right: 'admin',
    operation: 'getAuditStatus',
    summary: 'The public key, the latest checkpoint, and how far behind each sink is',
    reply: auditStatusSchema,
    handle: ({ api }) => api.auditLog.status(),
  },
  {
    method: 'POST',
    path: '/api/v1/audit/verify',
    right: 'admin',
    operation: 'verifyAudit',
    summary: "Check the whole log against the server's own key",
    reply: verificationSchema,
    handle: ({ api }) => api.auditLog.verify(),
  },
  {
    method: 'GET',
    path: '/api/v1/usage',
    right: 'tenant',
    operation: 'listUsage',
    summary: 'What was used in each hour, oldest first',
    query: usageQuery,
    reply: pageOf(usageSchema),
    handle: ({ api, query }) => api.usage(query),
  },
  {
    method: 'GET',
    path: '/api/v1/activity',
    right: 'tenant',
    operation: 'getActivity',
    summary: 'Throughput, failures and latency of the last minutes or hours',
    query: activityQuery,
    reply: activitySchema,
    handle: ({ api, query }) => api.activity(query),
  },
  {
    method: 'GET',
    path: '/api/v1/alerts',
    right: 'tenant',
    operation: 'listAlerts',
    summary: 'List alerts, newest first',
    query: alertQuery,
    reply: pageOf(alertSchema),
    handle: ({ api, query }) => api.alerts(query),
  },
  {
    method: 'GET',
    path: '/api/v1/quotas',
    right: 'admin',
    operation: 'listQuotas',
    summary: "List the tenants' quotas",
    reply: pageOf(quotaSchema),
    handle: ({ api }) => api.quotas.list(),
  },
  {
    method: 'POST',
    path: '/api/v1/quotas',
    right: 'admin',
    operation: 'setQuota',
    summary: "Replace a tenant's quota. With no limit in it, remove it",
    body: quotaSchema,
    reply: quotaSchema,
    handle: ({ api, body }) => api.quotas.set(body),
  },
];
