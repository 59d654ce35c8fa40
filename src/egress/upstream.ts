import type { LookupAddress } from 'node:dns';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import { isIP, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { invalid } from '../primitives/errors.ts';
import { abortable } from '../resilience/wait.ts';
import { type Connect, connectToAny, waitUntilConnected } from './connect.ts';

/**
 * Connects through the operator's own proxy. That proxy is given the address and not the name. Otherwise it would
 * resolve the name again, and might get an address that nobody checked.
 */
export function connectThrough(url: string, direct: Connect, connectMs: number): Connect {
  const proxy = parseUpstream(url);
  let resolving: Promise<LookupAddress[]> | undefined;

  async function reachProxy(signal: AbortSignal): Promise<Socket> {
    // The operator chose this name, so the system's resolver is safe to use. Concurrent connections share one
    // look-up, so that it occupies only one thread.
    resolving ??= lookup(proxy.host, { all: true }).finally(() => {
      resolving = undefined;
    });
    const found = await abortable(resolving, signal);
    const attempt = ({ address }: LookupAddress, signal: AbortSignal) => direct(address, proxy.port, signal);
    const socket = await connectToAny(found, attempt, connectMs, signal);
    if (!proxy.secure) return socket;
    const servername = isIP(proxy.host) ? undefined : proxy.host;
    return waitUntilConnected(connectTls({ socket, host: proxy.host, servername }), 'secureConnect', signal);
  }

  return async (address, port, signal) => {
    const path = address.includes(':') ? `[${address}]:${port}` : `${address}:${port}`;
    const socket = await reachProxy(signal).catch((cause) => {
      throw upstreamError('UPSTREAM_UNREACHABLE', cause);
    });
    try {
      const headers = { host: path, connection: 'keep-alive', ...proxy.headers };
      const connectRequest = request({ method: 'CONNECT', path, headers, createConnection: () => socket });
      connectRequest.on('error', () => {}).end();
      const [reply, , earlyBytes] = (await once(connectRequest, 'connect', { signal })) as [
        IncomingMessage,
        Socket,
        Buffer,
      ];
      if (!String(reply.statusCode).startsWith('2')) throw upstreamError(`UPSTREAM_${reply.statusCode}`);
      socket.unshift(earlyBytes);
      return socket;
    } catch (error) {
      socket.destroy();
      throw error;
    }
  };
}

function upstreamError(code: string, cause?: unknown): Error {
  return Object.assign(new Error(`the upstream proxy failed: ${code}`, { cause }), { code });
}

function parseUpstream(text: string) {
  try {
    const { protocol, hostname, port, username, password } = new URL(text);
    if (protocol === 'http:' || protocol === 'https:') {
      const secure = protocol === 'https:';
      const credentials = Buffer.from(decodeURIComponent(`${username}:${password}`)).toString('base64');
      return {
        secure,
        host: hostname.replace(/^\[|\]$/g, ''),
        port: Number(port || (secure ? 443 : 80)),
        headers: username || password ? { 'proxy-authorization': `Basic ${credentials}` } : {},
      };
    }
  } catch {
    // The parser's error is dropped, because it holds the URL and its password.
  }
  const message = 'must be a URL like http://user:password@proxy.example.com:3128, percent-encoded';
  throw invalid([{ path: ['egress', 'upstream'], message }]);
}
