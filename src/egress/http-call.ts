import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import { isIP, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { CofferdamError } from '../primitives/errors.ts';
import { type Decision, type Dial, DialError, failureCode } from './dial.ts';
import type { EgressRecord } from './proxy/audit.ts';

const DEFAULT_MAX_RESPONSE_BYTES = 4096;

interface HttpCall {
  url: string;
  method: string;
  headers: Record<string, string>;
  body: string;
  /** How many bytes of the response's body to read. The default is 4096. */
  maxResponseBytes?: number;
}

/**
 * Makes one request on a task's behalf, over a connection that the policy has checked. It follows no redirect, and
 * reads only the start of the response. A refusal by the policy is a `forbidden` error. No error reveals a resolved
 * address.
 */
export async function httpCall(
  dial: Dial,
  call: HttpCall,
  audit: (record: EgressRecord) => void,
  signal: AbortSignal,
) {
  const url = new URL(call.url);
  const isSecure = url.protocol === 'https:';
  const host = url.hostname.replace(/^\[|\]$/g, '');
  const port = Number(url.port) || (isSecure ? 443 : 80);
  const startedAt = performance.now();
  let decision: Decision | undefined;
  let socket: Socket | undefined;
  let error: string | undefined;
  try {
    ({ socket, decision } = await dial(url.hostname, port, signal));
    if (isSecure) socket = connectTls({ socket, host, servername: isIP(host) ? undefined : host });
    return await exchange(socket, url, call, signal);
  } catch (cause) {
    if (!(cause instanceof DialError)) {
      error = failureCode(cause);
      throw new Error(`The call to ${url.host} failed: ${error}`);
    }
    decision = cause.decision;
    error = cause.code;
    throw decision.allowed ? cause : new CofferdamError('forbidden', cause.message);
  } finally {
    const traffic = { bytesIn: socket?.bytesRead ?? 0, bytesOut: socket?.bytesWritten ?? 0 };
    socket?.destroy();
    if (decision)
      audit({
        ...decision,
        ...traffic,
        host,
        port,
        protocol: 'http',
        error,
        durationMs: performance.now() - startedAt,
        count: 1,
      });
  }
}

async function exchange(socket: Socket, url: URL, call: HttpCall, signal: AbortSignal) {
  const { method, headers, body, maxResponseBytes = DEFAULT_MAX_RESPONSE_BYTES } = call;
  const outgoing = request({
    method,
    path: url.pathname + url.search,
    headers: { ...headers, host: url.host, 'content-length': Buffer.byteLength(body) },
    createConnection: () => socket,
    signal,
  });
  const [reply] = (await once(outgoing.on('error', () => {}).end(body), 'response', { signal })) as [
    IncomingMessage,
  ];
  let responseBody = Buffer.alloc(0);
  for await (const piece of reply) {
    responseBody = Buffer.concat([responseBody, piece]).subarray(0, maxResponseBytes);
    if (responseBody.length === maxResponseBytes) break;
  }
  const retryAfter = /^\d{1,9}$/.test(reply.headers['retry-after'] ?? '')
    ? Number(reply.headers['retry-after'])
    : undefined;
  return { status: reply.statusCode ?? 0, retryAfter, headers: reply.headers, body: responseBody.toString() };
}
