/** The receiving side of a forwarded call, on the replica that runs the sandbox. wire.ts describes the protocol. */
import { once } from 'node:events';
import type { AddressInfo, Socket } from 'node:net';
import { networkInterfaces } from 'node:os';
import { createServer } from 'node:tls';
import type { ByteSource } from '../../api/sandbox-calls.ts';
import { CofferdamError, messageOf } from '../../primitives/errors.ts';
import { fromLines } from '../../primitives/json-lines.ts';
import type { Logger } from '../../primitives/logger.ts';
import type { Router } from '../router.ts';
import {
  HANDSHAKE_TIMEOUT_MS,
  KEEPALIVE_INTERVAL_MS,
  type PeerMessage,
  receiveAll,
  send,
  sendAll,
  TLS_OPTIONS,
} from './wire.ts';

interface ListenerOptions {
  key: Buffer;
  host: string;
  port: number;
  /** The host that other replicas connect to, if that differs from `host`. */
  knownAs?: string;
  route: Router;
  log: Logger;
}

export interface PeerListener {
  address: string;
  close(): Promise<void>;
}

export async function listenToPeers({
  key,
  host,
  port,
  knownAs,
  route,
  log,
}: ListenerOptions): Promise<PeerListener> {
  const sockets = new Set<Socket>();
  const server = createServer(
    { ...TLS_OPTIONS, pskCallback: () => key, handshakeTimeout: HANDSHAKE_TIMEOUT_MS },
    (socket) => serveCall(socket.setNoDelay(), route, log),
  );
  server.on('connection', (socket: Socket) =>
    sockets.add(socket.once('close', () => sockets.delete(socket))),
  );
  server.on('tlsClientError', (_error, socket) => socket.destroy());
  await once(server.listen(port, host), 'listening').catch((error) => {
    const message = `Cannot listen for other replicas (${messageOf(error)}). See COFFERDAM_SANDBOXES_PEER_PORT.`;
    throw new CofferdamError('unavailable', message);
  });

  const bound = server.address() as AddressInfo;
  const advertisedHost =
    knownAs ?? (['0.0.0.0', '::'].includes(bound.address) ? externalAddress() : bound.address);
  return {
    address: `${advertisedHost.includes(':') ? `[${advertisedHost}]` : advertisedHost}:${bound.port}`,
    async close() {
      const closed = new Promise((resolve) => server.close(resolve));
      for (const socket of sockets) socket.destroy();
      await closed;
    },
  };
}

/** Picks an address of this machine that other machines can probably reach, and prefers IPv4. */
function externalAddress(): string {
  const candidates = Object.values(networkInterfaces())
    .flatMap((addresses) => addresses ?? [])
    .filter(({ internal, scopeid }) => !internal && !scopeid);
  return (candidates.find(({ family }) => family === 'IPv4') ?? candidates[0])?.address ?? '127.0.0.1';
}

async function serveCall(socket: Socket, route: Router, log: Logger): Promise<void> {
  const disconnected = new AbortController();
  const callerLeft = new CofferdamError('bad_request', 'The caller left.');
  const keepAlive = setInterval(() => {
    if (socket.writable && socket.writableLength === 0) socket.write('\n');
  }, KEEPALIVE_INTERVAL_MS);
  socket.on('error', () => {});
  socket.once('close', () => {
    clearInterval(keepAlive);
    disconnected.abort(callerLeft);
  });
  const messages = fromLines<PeerMessage>(socket);
  async function next(): Promise<PeerMessage> {
    const message = await messages.next().catch(() => undefined);
    if (!message || message.done) throw callerLeft;
    return message.value;
  }

  try {
    const first = await next();
    if (first.kind !== 'envelope') throw callerLeft;
    const options = { bytes: receiveAll(next) as ByteSource, signal: disconnected.signal };
    const value = await route(first.envelope, options, { mayForward: false });
    if (Symbol.asyncIterator in Object(value)) {
      await send(socket, { kind: 'stream' });
      await sendAll(socket, value as AsyncIterable<unknown>);
    } else {
      await send(socket, { kind: 'value', value });
    }
  } catch (error) {
    const isExpected = error instanceof CofferdamError;
    if (!isExpected && socket.writable) log.error({ err: error }, 'a forwarded call failed');
    const { code, message, issues, retryAfter } = isExpected
      ? error
      : new CofferdamError('internal', 'The replica that holds the sandbox failed. Its log has the cause.');
    await send(socket, { kind: 'refusal', code, message, issues, retryAfter }).catch(() => {});
  }
  // Wait for the caller to close the connection, and discard whatever it still sends. If this side closed while
  // bytes were arriving, the caller might never see the reply.
  socket.setTimeout(HANDSHAKE_TIMEOUT_MS, () => socket.destroy());
  clearInterval(keepAlive);
  while (await next().catch(() => undefined));
}
