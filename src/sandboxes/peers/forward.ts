/** The calling side of a forwarded call. wire.ts describes the protocol. */
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { connect } from 'node:tls';
import type { CallOptions } from '../../api/sandbox-calls.ts';
import { CofferdamError, messageOf, quote } from '../../primitives/errors.ts';
import { fromLines } from '../../primitives/json-lines.ts';
import type { BreakerSet } from '../../resilience/breaker-set.ts';
import { withDeadline } from '../../resilience/deadline.ts';
import type { CallEnvelope, PeerReplica } from '../router.ts';
import {
  HANDSHAKE_TIMEOUT_MS,
  KEEPALIVE_INTERVAL_MS,
  type PeerMessage,
  receiveAll,
  send,
  sendAll,
  TLS_OPTIONS,
} from './wire.ts';

const MAX_SILENCE_MS = 5 * KEEPALIVE_INTERVAL_MS;

/**
 * Sends a call to the replica that runs its sandbox, and returns the reply: a value, or an async iterable for a
 * stream. Only a failure to connect counts against that replica's breaker, so no tenant can trip it.
 */
export async function forward(
  { key, breakers }: { key: Buffer; breakers: BreakerSet },
  { worker, address }: PeerReplica,
  envelope: CallEnvelope,
  { bytes = [], signal }: CallOptions,
): Promise<unknown> {
  function throwUnreachable(cause: unknown): never {
    signal?.throwIfAborted();
    const message = `The replica that holds the sandbox ${quote(envelope.id)} does not answer (${messageOf(cause)}).`;
    throw new CofferdamError('unavailable', message, { retryAfter: 1, cause });
  }

  const socket = await breakers
    .get(worker, address)
    .run(
      () =>
        withDeadline(HANDSHAKE_TIMEOUT_MS, (deadlineSignal) => dial(address, key, deadlineSignal), {
          signal,
        }),
      { signal },
    )
    .catch(throwUnreachable);
  const hangUp = () => {
    signal?.removeEventListener('abort', hangUp);
    socket.destroy();
  };
  signal?.addEventListener('abort', hangUp);

  let uploadError: unknown;
  const messages = fromLines<PeerMessage>(readWithSilenceTimeout(socket));
  async function next(): Promise<PeerMessage> {
    const { done, value } = await messages.next().catch((error) => ({ done: true as const, value: error }));
    if (done) throw uploadError ?? throwUnreachable(value ?? 'the connection ended');
    if (value.kind === 'refusal') throw new CofferdamError(value.code, value.message, value);
    return value;
  }

  send(socket, { kind: 'envelope', envelope })
    .then(() => sendAll(socket, bytes))
    .catch((error) => {
      if (!socket.writable) return;
      // The socket still works, so the error came from reading the caller's `bytes`. Report that error to the
      // caller.
      uploadError = error;
      hangUp();
    });

  async function* streamReply(): AsyncGenerator<unknown> {
    try {
      yield* receiveAll(next);
    } finally {
      hangUp();
    }
  }

  let first: PeerMessage | undefined;
  try {
    first = await next();
    return first.kind === 'value' ? first.value : streamReply();
  } finally {
    if (first?.kind !== 'stream') hangUp();
  }
}

async function dial(address: string, psk: Buffer, signal: AbortSignal): Promise<Socket> {
  const { hostname, port } = new URL(`tls://${address}`);
  const socket = connect({
    ...TLS_OPTIONS,
    host: hostname.replace(/^\[|\]$/g, ''),
    port: Number(port),
    pskCallback: () => ({ psk, identity: 'cofferdam' }),
    // The only cipher that is offered uses no certificate. The shared key authenticates the peer.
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

/**
 * Reads the socket, and fails if the peer stays silent for too long. Time that the consumer spends on a chunk does
 * not count.
 */
async function* readWithSilenceTimeout(socket: Socket): AsyncGenerator<Buffer> {
  const chunks: AsyncIterator<Buffer> = socket[Symbol.asyncIterator]();
  for (;;) {
    const { done, value } = await withDeadline(MAX_SILENCE_MS, () => chunks.next(), {
      name: 'its next message',
    });
    if (done) return;
    yield value;
  }
}
