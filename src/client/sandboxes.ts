import { SANDBOX_OPERATIONS } from '../api/operations/sandboxes.ts';
import type { CommandEvent } from '../api/sandbox.ts';
import {
  CALLS,
  type CallDescription,
  type CallName,
  type CallOptions,
  type CallReply,
  type CallRequest,
  type SandboxCall,
  type SandboxPort,
} from '../api/sandbox-calls.ts';
import { fromLines } from '../primitives/json-lines.ts';
import { HOUR, MINUTE } from '../primitives/units.ts';
import { requestFor } from './operations.ts';
import { type Endpoint, exchange, exchangeJson, type OutgoingRequest } from './transport.ts';

/** The server sends nothing until a new sandbox is up, and gives up by itself after at most an hour. */
const CREATE_IDLE_TIMEOUT_MS = HOUR + MINUTE;

type ReplyReader<Reply> = (endpoint: Endpoint, request: OutgoingRequest) => Promise<Reply>;

const exchangeEvents: ReplyReader<AsyncIterable<CommandEvent>> = async (endpoint, request) =>
  fromLines(exchange(endpoint, request));
const exchangeBytes: ReplyReader<AsyncIterable<Buffer>> = async (endpoint, request) =>
  exchange(endpoint, request);

/** Says how the reply of each call is read. */
const READERS: { [Name in CallName]: ReplyReader<CallReply<Name>> } = {
  run: exchangeEvents,
  follow: exchangeEvents,
  read: exchangeBytes,
  commands: exchangeJson,
  input: exchangeJson,
  kill: exchangeJson,
  write: exchangeJson,
  remove: exchangeJson,
  stat: exchangeJson,
  list: exchangeJson,
  mkdir: exchangeJson,
  move: exchangeJson,
};

function requestForCall(
  sandboxId: string,
  name: CallName,
  { pid, ...fields }: Record<string, unknown>,
  { bytes, signal }: CallOptions,
): OutgoingRequest {
  const { method, path, body }: CallDescription = CALLS[name];
  return {
    method,
    path: `/sandboxes/${encodeURIComponent(sandboxId)}${path.replace(':pid', encodeURIComponent(String(pid)))}`,
    ...(body === 'request' ? { body: fields } : { query: fields, bytes }),
    signal,
  };
}

/** Reaches the sandboxes of a server over HTTP. */
export function sandboxesAt(endpoint: Endpoint): SandboxPort {
  const into =
    (id: string): SandboxCall =>
    async <Name extends CallName>(name: Name, fields: CallRequest<Name>, options: CallOptions = {}) =>
      READERS[name](endpoint, requestForCall(id, name, fields, options));

  const send = <Reply>(name: keyof typeof SANDBOX_OPERATIONS, args: unknown[], idleTimeoutMs?: number) =>
    exchangeJson<Reply>(endpoint, { ...requestFor(SANDBOX_OPERATIONS[name], args), idleTimeoutMs });

  return {
    create: (spec, options) => send('create', [spec, options], CREATE_IDLE_TIMEOUT_MS),
    get: (id) => send('get', [id]),
    list: (query) => send('list', [query]),
    renew: (id, renewal) => send('renew', [id, renewal]),
    remove: (id) => send('remove', [id]),
    into,
  };
}
