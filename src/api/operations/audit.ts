import { auditEventSchema } from '../audit-event.ts';
import {
  activitySchema,
  alertSchema,
  auditStatusSchema,
  usageSchema,
  verificationSchema,
} from '../audit-reports.ts';
import { type Operation, pageOf } from '../operation.ts';
import { activityQuery, alertQuery, auditQuery, exportQuery, usageQuery } from '../queries.ts';

/** The operations on the audit log, and on the usage and alerts that come from it. */
export const AUDIT_OPERATIONS = {
  audit: {
    id: 'listAuditEvents',
    route: 'GET /audit',
    summary: 'List audit events, oldest first',
    right: 'tenant',
    query: auditQuery,
    reply: pageOf(auditEventSchema),
  },
  'auditLog.export': {
    id: 'exportAudit',
    route: 'GET /audit/export',
    summary:
      "Download audit events. An admin's JSON Lines with no filter is the whole log, which can be verified",
    right: 'tenant',
    query: exportQuery,
    reply: 'stream',
  },
  'auditLog.status': {
    id: 'getAuditStatus',
    route: 'GET /audit/status',
    summary: 'Get the public key, the latest checkpoint, and how far behind each sink is',
    right: 'admin',
    reply: auditStatusSchema,
  },
  'auditLog.verify': {
    id: 'verifyAudit',
    route: 'POST /audit/verify',
    summary: "Check the whole log against the server's own key",
    right: 'admin',
    reply: verificationSchema,
  },
  usage: {
    id: 'listUsage',
    route: 'GET /usage',
    summary: 'List what was used in each hour, oldest first',
    right: 'tenant',
    query: usageQuery,
    reply: pageOf(usageSchema),
  },
  activity: {
    id: 'getActivity',
    route: 'GET /activity',
    summary: 'Get the throughput, failures and latency of the last minutes or hours',
    right: 'tenant',
    query: activityQuery,
    reply: activitySchema,
  },
  alerts: {
    id: 'listAlerts',
    route: 'GET /alerts',
    summary: 'List alerts, newest first',
    right: 'tenant',
    query: alertQuery,
    reply: pageOf(alertSchema),
  },
} satisfies Record<string, Operation>;
