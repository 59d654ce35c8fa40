/** Builds the routes of live sandboxes, from the tables `SANDBOX_OPERATIONS` and `CALLS`. */
import { Readable } from 'node:stream';
import { SANDBOX_OPERATIONS } from '../../api/operations/sandboxes.ts';
import {
  type ByteSource,
  CALLS,
  type CallDescription,
  type CallName,
  type CallRequest,
} from '../../api/sandbox-calls.ts';
import { toLine } from '../../primitives/json-lines.ts';
import type { System } from '../../wiring/system.ts';
import { withKeepAlive } from '../event-stream.ts';
import type { Caller, Download, Route, RouteRequest } from '../route.ts';
import { callOperation, operationRoute } from './operations.ts';

export function sandboxRoutes(system: System): Route[] {
  const lifecycleRoutes = Object.entries(SANDBOX_OPERATIONS).map(([name, operation]) =>
    operationRoute(operation, async (request) =>
      callOperation(await portFor(system, request), name, operation, request),
    ),
  );
  const callRoutes = (Object.keys(CALLS) as CallName[]).map((name) => callRoute(system, name));
  return [...lifecycleRoutes, ...callRoutes];
}

const portFor = ({ sandboxes }: System, { principal, api }: Caller) => sandboxes.portFor(principal, api);

/** Builds the route of one call into a sandbox, such as running a command or reading a file. */
function callRoute(system: System, name: CallName): Route {
  const { method, path, summary, request: schema, body, reply }: CallDescription = CALLS[name];
  const hasFieldsInBody = body === 'request';

  async function callSandbox(request: RouteRequest & Caller): Promise<unknown> {
    const { id, ...pathFields } = request.params;
    // The sandbox's service validates the fields.
    const fields = hasFieldsInBody ? (request.body ?? {}) : { ...request.query, ...pathFields };
    const bytes = body === 'bytes' ? (request.body as ByteSource) : undefined;
    const call = (await portFor(system, request)).into(id);
    return call(name, fields as CallRequest<CallName>, { bytes, signal: request.signal });
  }

  return {
    method,
    path: `/api/v1/sandboxes/:id${path}`,
    right: 'tenant',
    operation: `sandbox${name.charAt(0).toUpperCase()}${name.slice(1)}`,
    summary,
    query: hasFieldsInBody ? undefined : schema,
    body: hasFieldsInBody ? schema : body,
    reply: reply === 'events' ? 'bytes' : reply,
    mediaType: reply === 'events' ? 'application/x-ndjson' : undefined,
    async handle(request: RouteRequest & Caller) {
      const result = await callSandbox(request);
      if (reply === 'events') return eventsDownload(result as AsyncIterable<unknown>);
      if (reply === 'bytes') return fileDownload(result as AsyncIterable<Buffer>);
      return result;
    },
  };
}

/** Events are sent as JSON Lines. Empty lines keep a quiet connection alive. */
function eventsDownload(events: AsyncIterable<unknown>): Download {
  async function* lines(): AsyncGenerator<string> {
    for await (const event of events) yield toLine(event);
  }
  return { bytes: withKeepAlive(lines(), '\n') };
}

function fileDownload(chunks: AsyncIterable<Buffer>): Download {
  return {
    bytes: Readable.from(chunks, { objectMode: false }),
    headers: { 'content-disposition': 'attachment' },
  };
}
