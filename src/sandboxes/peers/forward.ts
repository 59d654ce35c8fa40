/** The caller's end of a forwarded call. */
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { connect } from 'node:tls';
import type { CallOptions } from '../../api/sandbox-calls.ts';
import { CofferdamError, messageOf, quote } from '../../primitives/errors.ts';
import { fromLines } from '../../primitives/json-lines.ts';
import type { BreakerSet } from '../../resilience/breaker-set.ts';
import { withDeadline } from '../../resilience/deadline.ts';
import type { Envelope, Holder } from '../router.ts';
import { HANDSHAKE, type PeerMessage, PULSE, receiveAll, send, sendAll, TLS } from './wire.ts';

const SILENCE = 5 * PULSE;

/** Only a holder that cannot be reached trips its breaker, which no tenant can bring about. */
export async function forward(
  { key, breakers }: { key: Buffer; breakers: BreakerSet },
  { worker, address }: Holder,
  envelope: Envelope,
  { bytes = [], signal }: CallOptions,
): Promise<unknown> {
  function unreachable(cause: unknown): never {
    signal?.throwIfAborted();
    const message = `The replica that holds the sandbox ${quote(envelope.id)} does not answer (${messageOf(cause)}).`;
    throw new CofferdamError('unavailable', message, { retryAfter: 1, cause });
  }

  const socket = await breakers
    .get(worker, address)
    .run(() => withDeadline(HANDSHAKE, (limited) => dial(address, key, limited), { signal }), { signal })
    .catch(unreachable);
  const hangUp = () => {
    signal?.removeEventListener('abort', hangUp);
    socket.destroy();
  };
  signal?.addEventListener('abort', hangUp);

  let failure: unknown;
  const messages = fromLines<PeerMessage>(unlessSilent(socket));
  async function next(): Promise<PeerMessage> {
    const { done, value } = await messages.next().catch((error) => ({ done: true as const, value: error }));
    if (done) throw failure ?? unreachable(value ?? 'the connection ended');
    if (value.kind === 'refusal') throw new CofferdamError(value.code, value.message, value);
    return value;
  }

  send(socket, { kind: 'envelope', envelope })
    .then(() => sendAll(socket, bytes))
    .catch((error) => {
      if (!socket.writable) return;
      failure = error; // Of the bytes' own source.
      hangUp();
    });

  async function* rest(): AsyncGenerator<unknown> {
    try {
      yield* receiveAll(next);
    } finally {
      hangUp();
    }
  }

  let first: PeerMessage | undefined;
  try {
    first = await next();
    return first.kind === 'value' ? first.value : rest();
  } finally {
    if (first?.kind !== 'stream') hangUp();
  }
}

async function dial(address: string, psk: Buffer, signal: AbortSignal): Promise<Socket> {
  const { hostname, port } = new URL(`tls://${address}`);
  const socket = connect({
    ...TLS,
    host: hostname.replace(/^\[|\]$/g, ''),
    port: Number(port),
    pskCallback: () => ({ psk, identity: 'cofferdam' }),
    // The one cipher that we offer has no certificate: the key proves the holder.
    checkServerIdentity: () => undefined,
  });
  socket.on('error', () => {}).setNoDelay();
  try {
    await once(socket, 'secureConnect', { signal });
    return socket;
  } catch (error) {
    socket.destroy();
    throw error;
  }
}

/** The time that our own reader takes over a piece does not count. */
async function* unlessSilent(socket: Socket): AsyncGenerator<Buffer> {
  const pieces: AsyncIterator<Buffer> = socket[Symbol.asyncIterator]();
  for (;;) {
    const { done, value } = await withDeadline(SILENCE, () => pieces.next(), { name: 'its next word' });
    if (done) return;
    yield value;
  }
}
