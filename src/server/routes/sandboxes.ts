import { Readable } from 'node:stream';
import { SANDBOX_OPERATIONS } from '../../api/operations/index.ts';
import {
  type Bytes,
  CALLS,
  type CallDescription,
  type CallName,
  type CallRequest,
} from '../../api/sandbox-calls.ts';
import { toLine } from '../../primitives/json-lines.ts';
import type { System } from '../../wiring/system.ts';
import { keptAlive } from '../event-stream.ts';
import type { Caller, Route, RouteRequest } from '../route.ts';
import { invoke, operationRoute } from './operations.ts';

export function sandboxRoutes({ sandboxes }: System): Route[] {
  const portOf = ({ by, api }: Caller) => sandboxes.portFor(by, api);

  function routeOf(name: CallName): Route {
    const { method, path, summary, request, body, reply }: CallDescription = CALLS[name];
    const described = {
      method,
      path: `/api/v1/sandboxes/:id${path}`,
      right: 'tenant',
      operation: `sandbox${name.charAt(0).toUpperCase()}${name.slice(1)}`,
      summary,
      ...(body === 'request' ? { body: request } : { query: request, body }),
    } as const;

    async function call(context: RouteRequest & Caller): Promise<unknown> {
      const { id, ...inPath } = context.params;
      const fields = body === 'request' ? (context.body ?? {}) : { ...context.query, ...inPath };
      const bytes = body === 'bytes' ? (context.body as Bytes) : undefined;
      return (await portOf(context)).into(id)(name, fields as CallRequest<CallName>, {
        bytes,
        signal: context.signal,
      });
    }
    const streamed = async (context: RouteRequest & Caller) =>
      (await call(context)) as AsyncIterable<unknown>;

    if (reply === 'events') {
      const handle = async (context: RouteRequest & Caller) => ({
        bytes: keptAlive(linesOf(await streamed(context)), '\n'),
      });
      return { ...described, reply: 'bytes', mediaType: 'application/x-ndjson', handle };
    }
    if (reply !== 'bytes') return { ...described, reply, handle: call };
    return {
      ...described,
      reply,
      handle: async (context: RouteRequest & Caller) => ({
        bytes: Readable.from(await streamed(context), { objectMode: false }),
        headers: { 'content-disposition': 'attachment' },
      }),
    };
  }

  return [
    ...Object.entries(SANDBOX_OPERATIONS).map(([name, operation]) =>
      operationRoute(operation, async (call) => invoke(await portOf(call), name, operation, call)),
    ),
    ...(Object.keys(CALLS) as CallName[]).map(routeOf),
  ];
}

async function* linesOf(events: AsyncIterable<unknown>): AsyncGenerator<string> {
  for await (const event of events) yield toLine(event);
}
