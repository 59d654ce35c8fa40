import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { withDeadline } from '../resilience/deadline.ts';

/** Opens a connection to an address. It resolves no name, so what was checked is what is reached. */
export type Connect = (address: string, port: number, signal: AbortSignal) => Promise<Socket>;

export function connectDirectly(localAddress?: string): Connect {
  return (host, port, signal) => {
    const options = { allowHalfOpen: true, noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000 };
    return established(connect({ host, port, localAddress, ...options }), 'connect', signal);
  };
}

export async function established(socket: Socket, event: string, signal: AbortSignal): Promise<Socket> {
  // A reset may come before the socket's next owner listens, who will find it in `socket.errored`.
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
 * Tries each candidate in turn, within `ms` in all, and rejects as the last one did. A silent candidate
 * is given up after its share of the time, or a quarter if there are many.
 */
export function connectToAny<T>(
  candidates: T[],
  attempt: (candidate: T, signal: AbortSignal) => Promise<Socket>,
  ms: number,
  signal?: AbortSignal,
): Promise<Socket> {
  const options = { name: 'connecting', dispose: (late: Socket) => late.destroy() };
  const share = ms / Math.min(candidates.length, 4);
  async function inTurn(signal: AbortSignal): Promise<Socket> {
    let failure: unknown;
    for (const candidate of candidates) {
      try {
        return await withDeadline(share, (signal) => attempt(candidate, signal), { ...options, signal });
      } catch (error) {
        failure = error;
      }
    }
    throw failure;
  }
  return withDeadline(ms, inTurn, { ...options, signal });
}
