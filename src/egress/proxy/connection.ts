import { withDeadline } from '../../resilience/deadline.ts';
import { type Dial, DialError, failureCode } from '../dial.ts';
import { describeHost } from '../host.ts';
import type { EgressRecord } from './audit.ts';
import { readHttpRequest } from './http.ts';
import { readSocksRequest, SOCKS_VERSION } from './socks.ts';
import { ProxyProtocolError, Wire } from './wire.ts';

interface ConnectionContext {
  dial: Dial;
  audit(record: EgressRecord): void;
  handshakeMs: number;
}

/** The record of a connection that was turned away before it named a destination. */
export function unnamed(rule: string): EgressRecord {
  const nothing = { bytesIn: 0, bytesOut: 0, durationMs: 0 };
  return { host: '', port: 0, protocol: 'unknown', allowed: false, rule, ...nothing, count: 1 };
}

/** Serves a connection from a sandbox to its end. Never rejects, and leaves nothing open. */
export async function serveConnection(client: Wire, context: ConnectionContext): Promise<void> {
  const nextByte = () => withDeadline(context.handshakeMs, () => client.peek()).catch(() => undefined);
  try {
    for (let more = true; more && (await nextByte()) !== undefined; )
      more = await serveRequest(client, context);
    await withDeadline(context.handshakeMs, () => hangUp(client));
  } catch {
    // If it concerned a request, it is in that request's record.
  } finally {
    client.destroy();
  }
}

/**
 * Leaves exactly one record, and resolves to whether another request may follow. Rejects if the
 * connection must be cut, so that the client cannot take a broken transfer for a finished one.
 */
async function serveRequest(client: Wire, { dial, audit, handshakeMs }: ConnectionContext): Promise<boolean> {
  const started = performance.now();
  const record = unnamed('malformed');
  let origin: Wire | undefined;
  const cutOrigin = () => origin?.destroy(client.signal.reason);
  client.signal.addEventListener('abort', cutOrigin);
  try {
    const read = (await client.peek()) === SOCKS_VERSION ? readSocksRequest : readHttpRequest;
    const request = await withDeadline(handshakeMs, () => read(client));
    Object.assign(record, {
      protocol: request.protocol,
      host: describeHost(request.host),
      port: request.port,
    });

    const dialled = await dial(request.host, request.port, client.signal).catch(async (error) => {
      if (!(error instanceof DialError)) throw error;
      Object.assign(record, error.decision, { error: error.code });
      await request.refuse(error).catch(() => {});
    });
    if (!dialled) return false;
    Object.assign(record, dialled.decision);
    origin = new Wire(dialled.socket);
    client.signal.throwIfAborted();
    return await request.serve(origin, dialled.target);
  } catch (error) {
    record.error = failureCode(error);
    if (error instanceof ProxyProtocolError && !origin) return false;
    throw error;
  } finally {
    client.signal.removeEventListener('abort', cutOrigin);
    origin?.destroy();
    const durationMs = Math.round(performance.now() - started);
    audit({ ...record, bytesIn: origin?.received ?? 0, bytesOut: origin?.sent ?? 0, durationMs });
  }
}

/** Waits for the client to close too: closing on unread input is a reset, which can swallow our answer. */
async function hangUp(client: Wire): Promise<void> {
  await client.end();
  for await (const _ of client.read());
}
