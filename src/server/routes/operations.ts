/** Builds a route for each entry in the table of operations. */
import { Readable } from 'node:stream';
import type { EventOptions } from '../../api/api.ts';
import { methodAt, type Operation, routeOf, toArguments } from '../../api/operation.ts';
import { OPERATIONS, type OperationName } from '../../api/operations/index.ts';
import { exportQuery, logQuery } from '../../api/queries.ts';
import type { TaskSpec } from '../../api/spec.ts';
import { validate } from '../../primitives/validate.ts';
import { eventStream } from '../event-stream.ts';
import type { Caller, Download, Route, RouteRequest } from '../route.ts';

type RouteHandler = (call: RouteRequest & Caller) => Promise<unknown>;

/** These operations need more than calling the method and sending its result as JSON. */
const CUSTOM_HANDLERS: Partial<Record<OperationName, RouteHandler>> = {
  submit({ api, body, query, signal }) {
    const options = { ...query, signal };
    return Array.isArray(body) ? api.submitAll(body, options) : api.submit(body as TaskSpec, options);
  },

  async logs({ api, params, query, signal }): Promise<Download> {
    const options = validate(logQuery, query);
    const task = await api.get(params.id);
    const attempt = options.attempt ?? Math.max(1, task.attempt);
    const output = api.logs(params.id, { ...options, attempt, signal });
    // If the key may not see this task's output, the first read throws. Do that read now, before the status is
    // sent, so that the reply can be a 403.
    if (task.withheld) await output[Symbol.asyncIterator]().next();
    return { bytes: Readable.from(output, { objectMode: false }), headers: { 'cofferdam-attempt': attempt } };
  },

  async file({ api, params }): Promise<Download> {
    return {
      bytes: await api.file(params.id, params['*']),
      headers: { 'content-disposition': 'attachment' },
    };
  },

  async events({ api, query, signal }): Promise<Download> {
    return { bytes: eventStream(await api.events({ ...(query as EventOptions), signal })) };
  },

  async 'auditLog.export'({ api, query }): Promise<Download> {
    const { format } = validate(exportQuery, query);
    return {
      bytes: Readable.from(api.auditLog.export(query), { objectMode: false }),
      headers: { 'content-disposition': `attachment; filename="audit.${format}"` },
    };
  },
};

export function operationRoute(operation: Operation, handle: RouteHandler): Route {
  const { id, summary, right, query, body, status, reply } = operation;
  const { method, path } = routeOf(operation);
  return {
    method,
    path: `/api/v1${path}`,
    operation: id,
    summary,
    right,
    query,
    body,
    status,
    reply: typeof reply === 'string' ? 'bytes' : reply,
    mediaType: reply === 'events' ? 'text/event-stream' : undefined,
    handle,
  };
}

/** Calls the service's method with the parts of the request. The service validates them. */
export async function callOperation(
  service: object,
  name: string,
  operation: Operation,
  call: RouteRequest,
): Promise<unknown> {
  return methodAt(service, name)(...toArguments(operation, { ...call, params: Object.values(call.params) }));
}

export const operationRoutes: Route[] = Object.entries(OPERATIONS).map(([name, operation]) =>
  operationRoute(
    operation,
    CUSTOM_HANDLERS[name as OperationName] ?? ((call) => callOperation(call.api, name, operation, call)),
  ),
);
