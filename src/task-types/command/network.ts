import type { AuditNote } from '../../api/audit-event.ts';
import type { Egress } from '../../api/spec.ts';
import { proxyEnvironment } from '../../egress/environment.ts';
import type { EgressRecord, Traffic } from '../../egress/proxy/audit.ts';
import type { EgressProxy, ProxySession } from '../../egress/proxy/proxy.ts';
import type { Box } from '../../runtimes/runtime.ts';
import type { AttemptContext } from '../processor.ts';

const PROXY_PORT = 13_128;

export interface BoxNetwork {
  env: Record<string, string>;
  /** Cuts and audits the connections that are still open, and returns the total traffic. */
  close(): Promise<Traffic>;
}

/**
 * Connects a box to the egress proxy, which enforces what the task may reach. The box's init (the process that
 * runs its commands) serves requests in order, so the proxy's port is open before any later command starts.
 */
export function connectBox(
  box: Box,
  egress: Egress,
  proxy: () => Promise<EgressProxy>,
  { claim, note }: AttemptContext,
): BoxNetwork {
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

/** Turns the proxy's record of a connection into an audit event. */
export function connectNote({ allowed, error, durationMs, address, ...connection }: EgressRecord): AuditNote {
  const outcome = error ? 'failure' : 'success';
  return {
    action: 'connect',
    status: allowed ? outcome : 'refused',
    error,
    duration_ms: Math.round(durationMs),
    // Leave out the address of a denied connection. Tenants read their audit log, and must not learn from it what
    // internal names resolve to.
    details: { ...connection, address: allowed ? address : undefined },
  };
}
