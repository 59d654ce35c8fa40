import { SANDBOX_OPERATIONS } from '../api/operations/index.ts';
import { CALLS, type CallDescription, type SandboxCall, type SandboxPort } from '../api/sandbox-calls.ts';
import { fromLines } from '../primitives/json-lines.ts';
import { HOUR, MINUTE } from '../primitives/units.ts';
import { requestFor } from './operations.ts';
import { type Endpoint, exchange, exchangeJson } from './transport.ts';

/** The server says nothing until the sandbox is up, and has its own deadline for that. */
const WHILE_STARTING = HOUR + MINUTE;

const pathOf = (id: string) => `/sandboxes/${encodeURIComponent(id)}`;

export function sandboxesAt(endpoint: Endpoint): SandboxPort {
  const into =
    (id: string): SandboxCall =>
    async (name, fields, { bytes, signal } = {}) => {
      const { method, path, body, reply }: CallDescription = CALLS[name];
      const { pid, ...rest } = fields as { pid?: number };
      const request = {
        method,
        path: pathOf(id) + path.replace(':pid', encodeURIComponent(String(pid))),
        ...(body === 'request' ? { body: rest } : { query: rest, bytes }),
        signal,
      };
      if (reply === 'events') return fromLines(exchange(endpoint, request)) as never;
      return (reply === 'bytes' ? exchange(endpoint, request) : exchangeJson(endpoint, request)) as never;
    };

  const send = <Reply>(name: keyof typeof SANDBOX_OPERATIONS, args: unknown[], silenceMs?: number) =>
    exchangeJson<Reply>(endpoint, { ...requestFor(SANDBOX_OPERATIONS[name], args), silenceMs });

  return {
    create: (...args) => send('create', args, WHILE_STARTING),
    get: (...args) => send('get', args),
    list: (...args) => send('list', args),
    renew: (...args) => send('renew', args),
    remove: (...args) => send('remove', args),
    into,
  };
}
