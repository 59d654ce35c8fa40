import type { AuditNote } from '../../api/audit-event.ts';
import type { Egress } from '../../api/spec.ts';
import { proxyEnvironment } from '../../egress/environment.ts';
import type { EgressRecord, Traffic } from '../../egress/proxy/audit.ts';
import type { EgressProxy, ProxySession } from '../../egress/proxy/proxy.ts';
import type { Box } from '../../runtimes/runtime.ts';
import type { AttemptContext } from '../processor.ts';

const PROXY_PORT = 13_128;

export interface Network {
  env: Record<string, string>;
  /** Cuts what is still open, and audits it. */
  close(): Promise<Traffic>;
}

/** Joins a box to the proxy. The init serves requests in order, so the port is open before any later command. */
export function connectBox(
  box: Box,
  egress: Egress,
  proxy: () => Promise<EgressProxy>,
  { claim, note }: AttemptContext,
): Network {
  let session: Promise<ProxySession> | undefined;
  const onAudit = (record: EgressRecord) => note(connectNote(record));
  const listening = box.init.listen(PROXY_PORT, (connection) => {
    session ??= proxy().then((loaded) => loaded.session({ tenant: claim.tenant, egress, onAudit }));
    session.then(
      ({ accept }) => accept(connection),
      () => connection.destroy(),
    );
  });
  listening.catch(() => box.init.close());
  return {
    env: proxyEnvironment(PROXY_PORT),
    close: async () => (await session)?.close() ?? { bytesIn: 0, bytesOut: 0 },
  };
}

export function connectNote({ allowed, error, durationMs, address, ...connection }: EgressRecord): AuditNote {
  return {
    action: 'connect',
    status: allowed ? (error ? 'failure' : 'success') : 'refused',
    error,
    duration_ms: Math.round(durationMs),
    // Tenants read their audit log, and must not learn from it what internal names resolve to.
    details: { ...connection, address: allowed ? address : undefined },
  };
}
