import type { Duplex } from 'node:stream';
import type { Egress } from '../../api/spec.ts';
import { invalid, quote } from '../../primitives/errors.ts';
import { createDialer, type Dial, DialError, type Dialer, type DialerOptions } from '../dial.ts';
import { createAuditTrail, type EgressRecord, type Traffic } from './audit.ts';
import { BufferedStream } from './buffered-stream.ts';
import { recordWithoutDestination, serveConnection } from './connection.ts';

export interface ProxyOptions extends DialerOptions {
  /** How many connections one sandbox may have open. The default is 128. */
  maxConnections?: number;
  /**
   * How long a client may take to start a request, to finish its headers, and to hang up. The default is 30
   * seconds for each.
   */
  handshakeMs?: number;
}

export interface ProxySessionOptions {
  tenant: string;
  egress: Egress;
  /** This is called when a connection has ended. An error that it throws is ignored. */
  onAudit(record: EgressRecord): void;
}

/** One sandbox's use of the proxy. */
export interface ProxySession {
  /** Takes over a connection, which must allow half-open use. The proxy destroys it when it has finished. */
  accept(connection: Duplex): void;
  /** Cuts every connection, and resolves once the last record has gone to `onAudit`. */
  close(): Promise<Traffic>;
}

export interface EgressProxy {
  /**
   * Opens the connections that the server itself makes for a task, with the same policy, upstream proxy and
   * circuit breakers as a sandbox's connections.
   */
  readonly dialer: Dialer;
  session(options: ProxySessionOptions): ProxySession;
}

/**
 * Beyond a sandbox's limit, this many connections at a time are told why they are refused. Any more are just
 * closed.
 */
const MAX_CONNECTIONS_BEING_REFUSED = 16;

/**
 * Creates a proxy that speaks HTTP, CONNECT and SOCKS5 on the connections that it is given. It opens no port
 * itself.
 */
export function createProxy({
  maxConnections = 128,
  handshakeMs = 30_000,
  ...options
}: ProxyOptions): EgressProxy {
  if (!Number.isInteger(maxConnections) || maxConnections < 1) {
    const message = `must be a whole number of at least 1, but is ${quote(maxConnections)}`;
    throw invalid([{ path: ['egress', 'maxConnections'], message }]);
  }
  const dialer = createDialer(options);
  const refuseOverLimit: Dial = async () => {
    const message = `this sandbox has ${maxConnections} connections open; close one (egress rule connection-limit)`;
    throw new DialError(message, { allowed: false, rule: 'connection-limit' });
  };

  function session({ tenant, egress, onAudit }: ProxySessionOptions): ProxySession {
    const dial = dialer.forTask({ tenant, egress });
    const trail = createAuditTrail(onAudit);
    const serving = new Map<BufferedStream, Promise<unknown>>();
    const refusing = new Map<BufferedStream, Promise<unknown>>();
    let closed = false;

    function serve(client: BufferedStream, group: typeof serving, dial: Dial): void {
      const served = serveConnection(client, { dial, audit: trail.add, handshakeMs });
      group.set(
        client,
        served.finally(() => group.delete(client)),
      );
    }

    return {
      accept(connection) {
        const client = new BufferedStream(connection);
        if (closed) client.destroy();
        else if (serving.size < maxConnections) serve(client, serving, dial);
        else if (refusing.size < MAX_CONNECTIONS_BEING_REFUSED) serve(client, refusing, refuseOverLimit);
        else {
          client.destroy();
          trail.add(recordWithoutDestination('connection-limit'));
        }
      },
      async close() {
        closed = true;
        const open = [...serving, ...refusing];
        for (const [client] of open) client.destroy();
        await Promise.all(open.map(([, served]) => served));
        return trail.close();
      },
    };
  }

  return { dialer, session };
}
