/** E2B's protocol, as a thin adapter over live sandboxes. docs/e2b.md says how much of it. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import { pipeline } from 'node:stream/promises';
import type { SandboxPort } from '../../api/sandbox-calls.ts';
import { CofferdamError, ERROR_STATUS, type ErrorCode } from '../../primitives/errors.ts';
import type { Config } from '../../settings/config.ts';
import type { System } from '../../wiring/system.ts';
import type { Authenticator } from '../authenticator.ts';
import { ourFault } from '../problem.ts';
import { answerRpc, type RpcMethod, refuseRpc } from './connect.ts';
import { type Answer, checkUser, type Exchange, NotSupported } from './exchange.ts';
import { filesystemMethods } from './filesystem.ts';
import { lifecycle } from './lifecycle.ts';
import { processMethods } from './process.ts';
import { sandboxTokens } from './token.ts';
import { download, upload } from './transfer.ts';

const METHODS = new Map<string, RpcMethod>(
  Object.entries({ 'process.Process': processMethods, 'filesystem.Filesystem': filesystemMethods }).flatMap(
    ([service, methods]) =>
      Object.entries(methods).map(([name, method]) => [`/${service}/${name}`, method] as const),
  ),
);

/** Where the SDKs expect another status than ours. Inside a sandbox, a 404 is always about a file. */
const OUTSIDE: Partial<Record<ErrorCode, number>> = { invalid: 400, gone: 404, conflict: 404 };
const INSIDE: Partial<Record<ErrorCode, number>> = { invalid: 400, gone: 502, too_large: 507 };

export function e2bAdapter(system: System, config: Config, gate: Authenticator) {
  const tokens = sandboxTokens(system.vault.derive('e2b'));

  function explain(error: unknown): CofferdamError {
    if (error instanceof URIError) return new CofferdamError('bad_request', 'The URL is not well encoded.');
    if (!(error instanceof CofferdamError)) {
      system.log.error({ err: error }, 'a request failed');
      return ourFault();
    }
    // The Python SDK knows an ended sandbox by these words.
    return error.code === 'gone'
      ? new CofferdamError('gone', `A running sandbox was not found. ${error.message}`)
      : error;
  }

  function refuse(refusal: CofferdamError, statuses: typeof INSIDE): Answer {
    const { code, message, retryAfter } = refusal;
    const status = refusal instanceof NotSupported ? 501 : (statuses[code] ?? ERROR_STATUS[code]);
    return {
      status,
      json: { code: status, message },
      headers: retryAfter ? { 'retry-after': retryAfter } : {},
    };
  }

  async function admit({ request, response }: Exchange, key?: string): Promise<SandboxPort> {
    const principal = await gate.admit(`Bearer ${key ?? '?'}`, request.socket.remoteAddress ?? '', response);
    return system.sandboxes.portFor(principal, system.api(principal));
  }

  async function outside(exchange: Exchange): Promise<Answer> {
    const given = String(exchange.request.headers['x-api-key'] ?? '');
    // Some SDKs send no key unless it starts as theirs do.
    const key = given === config.apiKey ? given : given.replace(/^e2b_/, 'cfd_');
    return lifecycle(exchange, { port: await admit(exchange, key), tokenFor: (id) => tokens.issue(id, key) });
  }

  async function inside(exchange: Exchange, id: string): Promise<Answer> {
    const { method, headers } = exchange.request;
    const { pathname } = exchange.url;
    const call = (await admit(exchange, tokens.keyIn(id, String(headers['x-access-token'])))).into(id);
    if (headers.authorization?.startsWith('Basic '))
      checkUser(Buffer.from(headers.authorization.slice('Basic '.length), 'base64').toString().split(':')[0]);

    const rpc = method === 'POST' && METHODS.get(pathname);
    if (rpc) return answerRpc(rpc, { ...exchange, call }, explain);
    if (method === 'GET' && pathname === '/health') return call('commands', {}).then(() => ({ status: 204 }));
    if (method === 'GET' && pathname === '/files') return download(exchange, call);
    if (method === 'POST' && pathname === '/files') return upload(exchange, call);
    throw new NotSupported(`${method} ${pathname}`);
  }

  function answer(exchange: Exchange): Promise<Answer> {
    const id = exchange.request.headers['e2b-sandbox-id'];
    if (id === undefined) return outside(exchange).catch((error) => refuse(explain(error), OUTSIDE));
    const isRpc = /^\/\w+\.\w+\//.test(exchange.url.pathname);
    return inside(exchange, String(id)).catch((error) =>
      isRpc ? refuseRpc(exchange, explain(error)) : refuse(explain(error), INSIDE),
    );
  }

  return async (
    request: IncomingMessage,
    response: ServerResponse,
    body: Exchange['body'],
  ): Promise<void> => {
    const over = new AbortController();
    const end = () => over.abort(new CofferdamError('bad_request', 'The caller left.'));
    if (response.closed) end();
    else response.once('close', end);
    const url = new URL(`http://e2b/${request.url?.replace(/^\//, '')}`);
    const {
      status = 200,
      headers,
      json,
      bytes,
    } = await answer({
      request,
      response,
      url,
      body,
      maxBody: config.maxBody,
      signal: over.signal,
    });
    response.writeHead(status, {
      'content-type': 'application/json',
      'cache-control': 'no-store',
      ...headers,
    });
    if (!bytes) return void response.end(JSON.stringify(json));
    // An error cuts the reply, so that it cannot pass for whole.
    await pipeline(bytes, response).catch(() => {});
  };
}
