import { withDeadline } from '../../resilience/deadline.ts';
import { type Dial, DialError, failureCode } from '../dial.ts';
import { describeHost } from '../host.ts';
import type { EgressRecord } from './audit.ts';
import { BufferedStream, ProxyProtocolError } from './buffered-stream.ts';
import { readHttpRequest } from './http.ts';
import { readSocksRequest, SOCKS_VERSION } from './socks.ts';

interface ConnectionContext {
  dial: Dial;
  audit(record: EgressRecord): void;
  handshakeMs: number;
}

/** Returns the record of a connection that was refused before it named a destination. */
export function recordWithoutDestination(rule: string): EgressRecord {
  const noTraffic = { bytesIn: 0, bytesOut: 0, durationMs: 0 };
  return { host: '', port: 0, protocol: 'unknown', allowed: false, rule, ...noTraffic, count: 1 };
}

/** Serves a connection from a sandbox until it ends. It never rejects, and leaves nothing open. */
export async function serveConnection(client: BufferedStream, context: ConnectionContext): Promise<void> {
  const nextByte = () => withDeadline(context.handshakeMs, () => client.peek()).catch(() => undefined);
  try {
    let mayContinue = true;
    while (mayContinue && (await nextByte()) !== undefined) mayContinue = await serveRequest(client, context);
    await withDeadline(context.handshakeMs, () => hangUp(client));
  } catch {
    // An error that belongs to a request is already in that request's audit record.
  } finally {
    client.destroy();
  }
}

/**
 * Serves one request, and writes exactly one audit record. Resolves to whether another request may follow. Rejects
 * if the connection must be cut, so that the client cannot mistake a broken transfer for a finished one.
 */
async function serveRequest(
  client: BufferedStream,
  { dial, audit, handshakeMs }: ConnectionContext,
): Promise<boolean> {
  const startedAt = performance.now();
  const record = recordWithoutDestination('malformed');
  // The origin is the server that the client asked to reach.
  let origin: BufferedStream | undefined;
  const destroyOrigin = () => origin?.destroy(client.signal.reason);
  client.signal.addEventListener('abort', destroyOrigin);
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
    origin = new BufferedStream(dialled.socket);
    client.signal.throwIfAborted();
    return await request.serve(origin, dialled.target);
  } catch (error) {
    record.error = failureCode(error);
    if (error instanceof ProxyProtocolError && !origin) return false;
    throw error;
  } finally {
    client.signal.removeEventListener('abort', destroyOrigin);
    origin?.destroy();
    const durationMs = Math.round(performance.now() - startedAt);
    audit({ ...record, bytesIn: origin?.bytesReceived ?? 0, bytesOut: origin?.bytesSent ?? 0, durationMs });
  }
}

/**
 * Ends the connection, and waits for the client to end it too. Closing with unread input causes a reset, which can
 * discard the response.
 */
async function hangUp(client: BufferedStream): Promise<void> {
  await client.end();
  for await (const _ of client.read());
}
