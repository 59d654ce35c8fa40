import type { IncomingMessage } from 'node:http';
import { Duplex } from 'node:stream';
import { type ClientOptions, WebSocket } from 'ws';
import { MiB } from '../../primitives/units.ts';
import { abortable, deferred } from '../../resilience/wait.ts';
import { type KubernetesApi, readApiError } from './api.ts';

/** In both protocols, the first byte of a message says which stream the rest belongs to. */
const PROTOCOLS = ['v5.channel.k8s.io', 'v4.channel.k8s.io'];
const STDIN = 0;
const STDOUT = 1;

/** Runs a program in a pod's `main` container, and returns its standard input and output as one stream. */
export async function exec(
  api: KubernetesApi,
  podPath: string,
  argv: string[],
  signal: AbortSignal,
): Promise<Duplex> {
  const query = new URLSearchParams({ container: 'main', stdin: 'true', stdout: 'true' });
  for (const word of argv) query.append('command', word);
  const socket = new WebSocket(`${api.server}${podPath}/exec?${query}`, PROTOCOLS, {
    ...((await api.credentials()) as ClientOptions),
    maxPayload: MiB,
    perMessageDeflate: false,
  });
  const stream = new Duplex({
    read() {},
    write: (bytes, _, done) => socket.send(Buffer.concat([Buffer.of(STDIN), bytes]), done),
    destroy(error, done) {
      socket.terminate();
      done(error);
    },
  });

  const opened = deferred<IncomingMessage | undefined>();
  socket.on('open', () => opened.resolve(undefined));
  socket.on('unexpected-response', (_, reply) => opened.resolve(reply));
  socket.on('error', opened.reject).on('close', () => stream.push(null));
  socket.on('message', (message: Buffer) => {
    if (message[0] === STDOUT) stream.push(message.subarray(1));
  });
  const handshake = async () => {
    const errorReply = await opened.promise.catch((error) => api.throwUnreachable(error));
    if (errorReply) throw await readApiError(errorReply);
  };
  try {
    await abortable(handshake(), signal);
    return stream;
  } catch (error) {
    stream.destroy();
    throw error;
  }
}
