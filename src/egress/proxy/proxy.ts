import type { Duplex } from 'node:stream';
import type { Egress } from '../../api/spec.ts';
import { invalid, quote } from '../../primitives/errors.ts';
import { createDialer, type Dial, DialError, type Dialer, type DialerOptions } from '../dial.ts';
import { createTrail, type EgressRecord, type Traffic } from './audit.ts';
import { serveConnection, unnamed } from './connection.ts';
import { Wire } from './wire.ts';

export interface ProxyOptions extends DialerOptions {
  /** Open connections per sandbox (128). */
  maxConnections?: number;
  /** How long a client may take to start a request, to finish its head, and to hang up (30s each). */
  handshakeMs?: number;
}

export interface ProxySessionOptions {
  tenant: string;
  egress: Egress;
  /** Called when a connection has ended. What it throws is dropped. */
  onAudit(record: EgressRecord): void;
}

/** One sandbox's use of the proxy. */
export interface ProxySession {
  /** Takes over a connection, which must allow half-open. It is destroyed when it is done with. */
  accept(connection: Duplex): void;
  /** Cuts every connection, and resolves once the last record has gone to `onAudit`. */
  close(): Promise<Traffic>;
}

export interface EgressProxy {
  /** The same checks, route and breakers, for connections that the server makes on a task's behalf. */
  readonly dialer: Dialer;
  session(options: ProxySessionOptions): ProxySession;
}

/** Past the limit, this many connections at a time are kept long enough to be told why. */
const MAX_REFUSING = 16;

/** Speaks HTTP, CONNECT and SOCKS5 on the connections that it is handed. It listens on nothing. */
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
  const overLimit: Dial = async () => {
    const message = `this sandbox has ${maxConnections} connections open; close one (egress rule connection-limit)`;
    throw new DialError(message, { allowed: false, rule: 'connection-limit' });
  };

  function session({ tenant, egress, onAudit }: ProxySessionOptions): ProxySession {
    const dial = dialer.forTask({ tenant, egress });
    const trail = createTrail(onAudit);
    const serving = new Map<Wire, Promise<unknown>>();
    const refusing = new Map<Wire, Promise<unknown>>();
    let closed = false;

    function serve(client: Wire, group: typeof serving, dial: Dial): void {
      const served = serveConnection(client, { dial, audit: trail.add, handshakeMs });
      group.set(
        client,
        served.finally(() => group.delete(client)),
      );
    }

    return {
      accept(connection) {
        const client = new Wire(connection);
        if (closed) client.destroy();
        else if (serving.size < maxConnections) serve(client, serving, dial);
        else if (refusing.size < MAX_REFUSING) serve(client, refusing, overLimit);
        else {
          client.destroy();
          trail.add(unnamed('connection-limit'));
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
