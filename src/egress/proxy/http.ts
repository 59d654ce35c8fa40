import type { DialError } from '../dial.ts';
import { parsePort, splitPort } from '../host.ts';
import { type BufferedStream, ProxyProtocolError } from './buffered-stream.ts';
import { forwardRequest } from './http-forward.ts';
import { errorResponse, framingOf, readHead } from './http-message.ts';
import { type ProxyRequest, tunnel } from './request.ts';

const REQUEST_LINE = /^([A-Za-z-]+) ([^ ]+) HTTP\/(1\.[01])$/;
const ABSOLUTE_URL = /^http:\/\/([^/?]*)([/?][!-~\x80-\xff]*)?$/i;

/** Reads a CONNECT or a plain request, up to its body. A malformed request is answered with 400. */
export async function readHttpRequest(client: BufferedStream): Promise<ProxyRequest> {
  try {
    return await parse(client);
  } catch (error) {
    if (error instanceof ProxyProtocolError) await client.write(errorResponse(400, error.message));
    throw error;
  }
}

async function parse(client: BufferedStream): Promise<ProxyRequest> {
  // A method starts with a letter. TLS and SOCKS4 are refused by their first byte, since they may never send a
  // newline.
  if (((await client.peek()) ?? 0) < 0x41) throw new ProxyProtocolError('this proxy speaks HTTP and SOCKS5');
  const { start, headers } = await readHead(client, REQUEST_LINE);
  const [method = '', url = '', version = ''] = start;
  const refuse = (error: DialError) => client.write(errorResponse(statusOf(error), error.message));
  if (method === 'CONNECT') {
    const serve = (origin: BufferedStream) =>
      tunnel(client, origin, 'HTTP/1.1 200 Connection established\r\n\r\n');
    return { protocol: 'connect', ...parseAuthority(url), refuse, serve };
  }

  const [, authority, rest = ''] = ABSOLUTE_URL.exec(url) ?? [];
  if (authority === undefined)
    throw new ProxyProtocolError('send a whole http:// URL, or use CONNECT for https');
  const path = rest.startsWith('/') ? rest : `/${rest}`;
  const request = { method, path, version, headers, framing: framingOf(headers) ?? 0 };
  return {
    protocol: 'http',
    ...parseAuthority(authority, '80'),
    refuse,
    serve: (origin, target) => forwardRequest(client, origin, target, request),
  };
}

function parseAuthority(authority: string, defaultPort = ''): { host: string; port: number } {
  const [host, portText = defaultPort] = splitPort(authority);
  const port = parsePort(portText);
  if (!port) throw new ProxyProtocolError('the target must be host:port, with a port from 1 to 65535');
  return { host, port };
}

function statusOf({ decision, code }: DialError): number {
  if (!decision.allowed) return 403;
  return code === 'ETIMEDOUT' ? 504 : 502;
}
