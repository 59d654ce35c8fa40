import type { AuditQuery } from '../../tasks/api.ts';
import type { AuditEvent } from '../../tasks/audit-event.ts';
import { type CommonOptions, withApi } from '../connect.ts';
import { printPage, shorten } from '../describe.ts';

export default async function auditLs([task]: [string?], options: CommonOptions & AuditQuery): Promise<void> {
  const { action, limit, cursor } = options;
  const page = await withApi(options, (api) => api.audit({ task, action, limit, cursor }));
  await printPage(page, options.json, {
    TIME: (event) => event.timestamp,
    TASK: (event) => event.workload_id ?? '',
    ACTION: (event) => event.action,
    STATUS: (event) => event.status,
    ACTOR: (event) => event.actor,
    DETAIL: (event) => shorten([connectionOf(event), event.error].filter(Boolean).join(': '), 100),
  });
}

function connectionOf({
  action,
  details: { host, port, rule, count, bytesIn, bytesOut },
}: AuditEvent): string {
  if (action !== 'connect') return '';
  return `${count === 1 ? '' : `${count} x `}${host}:${port} by ${rule}, ${bytesIn} bytes in, ${bytesOut} out`;
}
