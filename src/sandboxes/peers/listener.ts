/** The holder's end of a forwarded call. */
import { once } from 'node:events';
import type { AddressInfo, Socket } from 'node:net';
import { networkInterfaces } from 'node:os';
import { createServer } from 'node:tls';
import type { Bytes } from '../../api/sandbox-calls.ts';
import { CofferdamError, messageOf } from '../../primitives/errors.ts';
import { fromLines } from '../../primitives/json-lines.ts';
import type { Logger } from '../../primitives/logger.ts';
import type { Router } from '../router.ts';
import { HANDSHAKE, type PeerMessage, PULSE, receiveAll, send, sendAll, TLS } from './wire.ts';

interface ListenerOptions {
  key: Buffer;
  host: string;
  port: number;
  /** What others are to dial, where that is not `host`. */
  knownAs?: string;
  route: Router;
  log: Logger;
}

export interface Listener {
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
}: ListenerOptions): Promise<Listener> {
  const sockets = new Set<Socket>();
  const server = createServer({ ...TLS, pskCallback: () => key, handshakeTimeout: HANDSHAKE }, (socket) =>
    answer(socket.setNoDelay(), route, log),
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
  const name = knownAs ?? (['0.0.0.0', '::'].includes(bound.address) ? outwardAddress() : bound.address);
  return {
    address: `${name.includes(':') ? `[${name}]` : name}:${bound.port}`,
    async close() {
      const closed = new Promise((resolve) => server.close(resolve));
      for (const socket of sockets) socket.destroy();
      await closed;
    },
  };
}

function outwardAddress(): string {
  const own = Object.values(networkInterfaces())
    .flatMap((addresses) => addresses ?? [])
    .filter(({ internal, scopeid }) => !internal && !scopeid);
  return (own.find(({ family }) => family === 'IPv4') ?? own[0])?.address ?? '127.0.0.1';
}

async function answer(socket: Socket, route: Router, log: Logger): Promise<void> {
  const hangUp = new AbortController();
  const left = new CofferdamError('bad_request', 'The caller left.');
  const pulse = setInterval(
    () => socket.writable && socket.writableLength === 0 && socket.write('\n'),
    PULSE,
  );
  socket.on('error', () => {});
  socket.once('close', () => {
    clearInterval(pulse);
    hangUp.abort(left);
  });
  const messages = fromLines<PeerMessage>(socket);
  async function next(): Promise<PeerMessage> {
    const message = await messages.next().catch(() => undefined);
    if (!message || message.done) throw left;
    return message.value;
  }

  try {
    const first = await next();
    if (first.kind !== 'envelope') throw left;
    const options = { bytes: receiveAll(next) as Bytes, signal: hangUp.signal };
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
  // The caller hangs up. If we did, with its bytes still coming, it might never see the answer.
  socket.setTimeout(HANDSHAKE, () => socket.destroy());
  clearInterval(pulse);
  while (await next().catch(() => undefined));
}
