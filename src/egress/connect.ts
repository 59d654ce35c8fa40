import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { withDeadline } from '../resilience/deadline.ts';

/** Opens a connection to an IP address. It resolves no name, so it reaches exactly the address that was checked. */
export type Connect = (address: string, port: number, signal: AbortSignal) => Promise<Socket>;

export function connectDirectly(localAddress?: string): Connect {
  return (host, port, signal) => {
    const options = { allowHalfOpen: true, noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000 };
    return waitUntilConnected(connect({ host, port, localAddress, ...options }), 'connect', signal);
  };
}

/** Resolves once the socket emits `event`, and destroys the socket if that fails or is aborted. */
export async function waitUntilConnected(
  socket: Socket,
  event: string,
  signal: AbortSignal,
): Promise<Socket> {
  // Ignore `error` events, because a reset may arrive before the socket's next owner has added a listener. That
  // owner finds the error in `socket.errored`.
  socket.on('error', () => {});
  try {
    await once(socket, event, { signal });
    return socket;
  } catch (error) {
    socket.destroy();
    throw error;
  }
}

/**
 * Tries the candidates in order, within `timeoutMs` in total, and rejects with the last one's error. Each candidate
 * gets an equal share of the time, but at least a quarter of it.
 */
export function connectToAny<T>(
  candidates: T[],
  attempt: (candidate: T, signal: AbortSignal) => Promise<Socket>,
  timeoutMs: number,
  signal?: AbortSignal,
): Promise<Socket> {
  const options = { name: 'connecting', dispose: (lateSocket: Socket) => lateSocket.destroy() };
  const perCandidateMs = timeoutMs / Math.min(candidates.length, 4);
  async function tryInOrder(signal: AbortSignal): Promise<Socket> {
    let failure: unknown;
    for (const candidate of candidates) {
      try {
        return await withDeadline(perCandidateMs, (signal) => attempt(candidate, signal), {
          ...options,
          signal,
        });
      } catch (error) {
        failure = error;
      }
    }
    throw failure;
  }
  return withDeadline(timeoutMs, tryInOrder, { ...options, signal });
}
