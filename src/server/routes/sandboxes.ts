import { Readable } from 'node:stream';
import { toLine } from '../../tasks/json-lines.ts';
import { createQuery, renewalSchema, sandboxQuery, sandboxSchema } from '../../tasks/sandbox.ts';
import { type Bytes, CALLS, type CallDescription, type CallName } from '../../tasks/sandbox-calls.ts';
import { taskSchema } from '../../tasks/task.ts';
import type { System } from '../../wiring/system.ts';
import { keptAlive } from '../event-stream.ts';
import { type Call, type Caller, pageOf, type Route, type Unchecked } from '../route.ts';

const ALL = '/api/v1/sandboxes';
const ONE = `${ALL}/:id`;

export function sandboxRoutes({ sandboxes }: System): Route[] {
  const portOf = ({ by, api }: Caller) => sandboxes.portFor(by, api);

  function routeOf(name: CallName): Route {
    const { method, path, summary, request, body, reply }: CallDescription = CALLS[name];
    const described = {
      method,
      path: ONE + path,
      right: 'tenant',
      operation: `sandbox${name.charAt(0).toUpperCase()}${name.slice(1)}`,
      summary,
      ...(body === 'request' ? { body: request } : { query: request, body }),
    } as const;

    async function call(context: Call & Caller): Promise<unknown> {
      const { id, ...inPath } = context.params;
      const fields = body === 'request' ? (context.body ?? {}) : { ...(context.query as object), ...inPath };
      const bytes = body === 'bytes' ? (context.body as Bytes) : undefined;
      return (await portOf(context)).into(id)(name, fields as Unchecked, { bytes, signal: context.signal });
    }
    const streamed = async (context: Call & Caller) => (await call(context)) as AsyncIterable<unknown>;

    if (reply === 'events') {
      const handle = async (context: Call & Caller) => ({
        bytes: keptAlive(linesOf(await streamed(context)), '\n'),
      });
      return { ...described, reply: 'bytes', mediaType: 'application/x-ndjson', handle };
    }
    if (reply !== 'bytes') return { ...described, reply, handle: call };
    return {
      ...described,
      reply,
      handle: async (context: Call & Caller) => ({
        bytes: Readable.from(await streamed(context), { objectMode: false }),
        headers: { 'content-disposition': 'attachment' },
      }),
    };
  }

  return [
    {
      method: 'POST',
      path: ALL,
      right: 'tenant',
      operation: 'createSandbox',
      summary: 'Start a sandbox, and answer once it is up',
      query: createQuery,
      body: sandboxSchema,
      reply: taskSchema,
      handle: async ({ body, query, signal, ...caller }) =>
        (await portOf(caller)).create(body, { ...(query as object), signal }),
    },
    {
      method: 'GET',
      path: ALL,
      right: 'tenant',
      operation: 'listSandboxes',
      summary: 'List the running sandboxes, newest first',
      query: sandboxQuery,
      reply: pageOf(taskSchema),
      handle: async ({ query, ...caller }) => (await portOf(caller)).list(query),
    },
    {
      method: 'GET',
      path: ONE,
      right: 'tenant',
      operation: 'getSandbox',
      summary: 'Get a sandbox',
      reply: taskSchema,
      handle: async ({ params, ...caller }) => (await portOf(caller)).get(params.id),
    },
    {
      method: 'DELETE',
      path: ONE,
      right: 'tenant',
      operation: 'removeSandbox',
      summary: 'End a sandbox, and wait up to 10s for it to stop',
      reply: taskSchema,
      handle: async ({ params, ...caller }) => (await portOf(caller)).remove(params.id),
    },
    {
      method: 'POST',
      path: `${ONE}/renew`,
      right: 'tenant',
      operation: 'renewSandbox',
      summary: "Renew a sandbox's lease",
      body: renewalSchema,
      reply: taskSchema,
      handle: async ({ params, body, ...caller }) => (await portOf(caller)).renew(params.id, body),
    },
    ...(Object.keys(CALLS) as CallName[]).map(routeOf),
  ];
}

async function* linesOf(events: AsyncIterable<unknown>): AsyncGenerator<string> {
  for await (const event of events) yield toLine(event);
}
