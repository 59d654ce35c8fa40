// Everything that these tests dial is a server that they started here, on loopback.
import { once } from 'node:events';
import * as http from 'node:http';
import * as net from 'node:net';
import { type Duplex, duplexPair } from 'node:stream';
import { onTestFinished, vi } from 'vitest';
import type { Egress } from '../../src/api/spec.ts';
import type { Lookup } from '../../src/egress/lookup.ts';
import { createPolicy } from '../../src/egress/policy.ts';
import type { EgressRecord } from '../../src/egress/proxy/audit.ts';
import { createProxy, type ProxyOptions } from '../../src/egress/proxy/proxy.ts';

/** The tests' policy lists the first address as internal, and so reachable. The second is not. */
export const OPEN_ADDRESS = '127.0.0.1';
export const CLOSED_ADDRESS = '127.0.0.2';

export async function listen(server: net.Server, host = OPEN_ADDRESS, port = 0) {
  const sockets: net.Socket[] = [];
  server.on('connection', (socket) => sockets.push(socket.on('error', () => {})));
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  await once(server.listen(port, host), 'listening');
  return { port: (server.address() as net.AddressInfo).port, sockets };
}

export function tcpServer(
  onSocket: (socket: net.Socket) => unknown = () => {},
  host = OPEN_ADDRESS,
  port = 0,
) {
  return listen(net.createServer({ allowHalfOpen: true }, onSocket), host, port);
}

export const echoServer = (host = OPEN_ADDRESS) => tcpServer((socket) => socket.pipe(socket), host);

/** Answers each request with its method, path and body, and keeps its headers. */
export async function webServer(host = OPEN_ADDRESS) {
  const headers: http.IncomingHttpHeaders[] = [];
  const server = http.createServer(async (request, response) => {
    headers.push(request.headers);
    response.end(`${request.method} ${request.url} ${await readAll(request).catch(() => '')}`);
  });
  return { ...(await listen(Object.assign(server, { httpAllowHalfOpen: true }), host)), headers };
}

/** Stands in for DNS: `open.test` and `shut.test` exist, and no query leaves the process. */
export function fakeLookup() {
  const names: Record<string, string[]> = { 'open.test': [OPEN_ADDRESS], 'shut.test': [CLOSED_ADDRESS] };
  return vi.fn<Lookup>(async (name) => names[name] ?? []);
}

export const policyOpening = (...internal: string[]) => createPolicy({ internal }, () => []);

export function startSession(
  egress: Egress = { allow: ['*.test', OPEN_ADDRESS, CLOSED_ADDRESS] },
  options: Partial<ProxyOptions> = {},
) {
  const records: EgressRecord[] = [];
  const lookup = fakeLookup();
  const proxy = createProxy({ policy: policyOpening(OPEN_ADDRESS), lookup, ...options });
  const session = proxy.session({ tenant: 'acme', egress, onAudit: (record) => records.push(record) });
  onTestFinished(async () => void (await session.close()));

  /** Opens a connection to the proxy, and returns the sandbox's end of it. */
  function connect(): Duplex {
    const [sandbox, proxied] = duplexPair();
    proxied.on('close', () => proxied.writableEnded || sandbox.destroy());
    sandbox.on('close', () => sandbox.writableEnded || proxied.destroy());
    session.accept(proxied);
    return sandbox;
  }

  /** Sends the chunks, one read each, half-closes, and resolves to all that came back. */
  async function exchange(...chunks: string[]): Promise<string> {
    const sandbox = connect();
    const reply = readAll(sandbox);
    for (const chunk of chunks.filter(Boolean)) {
      sandbox.write(chunk, 'latin1');
      await new Promise(setImmediate);
    }
    sandbox.end();
    return reply;
  }

  return { session, records, lookup, connect, exchange };
}

/** Reads a stream to its end, as Latin-1. Unlike `for await`, this leaves the other direction open. */
export async function readAll(stream: Duplex | http.IncomingMessage): Promise<string> {
  let text = '';
  for await (const chunk of stream.iterator({ destroyOnReturn: false })) text += chunk.toString('latin1');
  return text;
}

/** Resolves to what has come once it includes `expected`. */
export async function readUntil(stream: Duplex, expected: string): Promise<string> {
  let text = '';
  for await (const chunk of stream.iterator({ destroyOnReturn: false })) {
    text += chunk.toString('latin1');
    if (text.includes(expected)) return text;
  }
  throw new Error(`the stream ended after ${JSON.stringify(text)}`);
}

export const ESTABLISHED = 'HTTP/1.1 200 Connection established\r\n\r\n';
export const connectRequest = (host: string, port: number) => `CONNECT ${host}:${port} HTTP/1.1\r\n\r\n`;
export const get = (host: string, port: number, headers = '') =>
  `GET http://${host}:${port}/ HTTP/1.1\r\n${headers}\r\n`;

/** Returns a SOCKS5 greeting and request, for a name or for the bytes of an address. */
export function socksRequest(host: string | number[], port: number, command = 1): string {
  const address =
    typeof host === 'string' ? [3, host.length, ...Buffer.from(host)] : [host.length === 4 ? 1 : 4, ...host];
  return String.fromCharCode(5, 1, 0, 5, command, 0, ...address, port >> 8, port & 255);
}

export const socksReply = (code: number) => String.fromCharCode(5, 0, 5, code, 0, 1, 0, 0, 0, 0, 0, 0);
