/** Implements E2B's lifecycle API, which creates, connects to, lists, describes, renews and kills sandboxes. */
import type { FastifyInstance, FastifyRequest } from 'fastify';
import * as z from 'zod';
import type { Page } from '../../api/page.ts';
import type { SandboxSpec } from '../../api/sandbox.ts';
import type { SandboxPort } from '../../api/sandbox-calls.ts';
import type { Task } from '../../api/task.ts';
import { CofferdamError, quote } from '../../primitives/errors.ts';
import { numeric } from '../../primitives/scalars.ts';
import { MiB, SECOND } from '../../primitives/units.ts';
import { validate } from '../../primitives/validate.ts';
import { sandboxLimits } from '../../runtimes/shared/limits.ts';
import { disconnectSignal } from '../reply-stream.ts';
import { NotSupported } from './errors.ts';
import { type Authenticate, parseMessage, readBody, urlOf } from './request.ts';

/**
 * The version that we report for envd, E2B's in-sandbox API for files and commands. The SDKs choose features by
 * it. With this version they stream uploads, and send no metadata for files.
 */
const ENVD_VERSION = '0.5.7';
/** An E2B template name is used as the image, except for this name, which means no image. */
const BASE_TEMPLATE = 'base';

const stringMap = z.record(z.string(), z.string());
/** The SDKs may send a timeout of 0, which becomes one second. */
const seconds = z
  .int()
  .min(0)
  .transform((count) => Math.max(1, count));
const connectRequest = z.object({ timeout: seconds.nullish() });
const timeoutRequest = z.object({ timeout: seconds });
const createRequest = z.looseObject({
  ...connectRequest.shape,
  templateID: z.string().default(BASE_TEMPLATE),
  envVars: stringMap.nullish(),
  metadata: stringMap.nullish(),
  allow_internet_access: z.boolean().nullish(),
  cpuCount: z.number().nullish(),
  memoryMB: z.int().nullish(),
  secure: z.boolean().nullish(),
});
const listQuery = z.looseObject({
  limit: numeric(z.int().min(1).max(1000)).default(100),
  nextToken: z.string().optional(),
  state: z.string().default('running'),
  metadata: z.string().default(''),
});

export interface LifecycleCaller {
  port: SandboxPort;
  /** Issues the token with which the caller can reach envd for this sandbox. */
  tokenFor(id: string): string;
}

interface SandboxIdRoute {
  Params: { id: string };
}

export function addLifecycleRoutes(app: FastifyInstance, authenticate: Authenticate<LifecycleCaller>): void {
  // Newer SDKs put a version before some routes.
  for (const sandboxes of ['/sandboxes', '/v2/sandboxes']) {
    app.post(sandboxes, async (request, reply) => {
      const caller = await authenticate(request, reply);
      const spec = specOf(await readValidatedBody(request, createRequest));
      const task = await caller.port.create(spec, { signal: disconnectSignal(reply) });
      return reply.code(201).send(describeWithToken(task, caller));
    });

    app.get(sandboxes, async (request, reply) => {
      const { port } = await authenticate(request, reply);
      const { items, nextCursor } = await listRunning(port, urlOf(request).searchParams);
      if (nextCursor) reply.header('x-next-token', nextCursor);
      return items.map(describe);
    });

    app.get<SandboxIdRoute>(`${sandboxes}/:id`, async (request, reply) => {
      const caller = await authenticate(request, reply);
      return describeWithToken(await getRunning(caller.port, request.params.id), caller);
    });

    app.delete<SandboxIdRoute>(`${sandboxes}/:id`, async (request, reply) => {
      const { port } = await authenticate(request, reply);
      await getRunning(port, request.params.id);
      await port.remove(request.params.id);
      return reply.code(204).send();
    });

    app.post<SandboxIdRoute>(`${sandboxes}/:id/timeout`, async (request, reply) => {
      const { port } = await authenticate(request, reply);
      const { timeout } = await readValidatedBody(request, timeoutRequest);
      await port.renew(request.params.id, { lease: timeout });
      return reply.code(204).send();
    });

    app.post<SandboxIdRoute>(`${sandboxes}/:id/connect`, async (request, reply) => {
      const caller = await authenticate(request, reply);
      const { timeout } = await readValidatedBody(request, connectRequest);
      const task = await getRunning(caller.port, request.params.id);
      // Connecting may lengthen a sandbox's life, but never shortens it.
      const lease = timeout ?? (task.spec.leaseMs ?? 0) / SECOND;
      const extendsLease = Date.now() + lease * SECOND > Date.parse(task.leaseEndsAt ?? '');
      return describeWithToken(extendsLease ? await caller.port.renew(task.id, { lease }) : task, caller);
    });
  }
}

async function readValidatedBody<Schema extends z.ZodType>(request: FastifyRequest, schema: Schema) {
  return validate(schema, await parseMessage(await readBody(request)));
}

async function getRunning(port: SandboxPort, id: string): Promise<Task> {
  const task = await port.get(id);
  if (task.state === 'running') return task;
  throw new CofferdamError('not_found', `The sandbox ${quote(id)} is not running.`);
}

/** The SDKs send fields for features that we lack. Such a field is refused only if its value turns the feature on. */
function refuseUnknownFields(fields: object, known: object): void {
  const isTurnedOn = (value: unknown): boolean =>
    typeof value === 'object' && value ? Object.values(value).some(isTurnedOn) : Boolean(value);
  const [unsupported] =
    Object.entries(fields).find(([name, value]) => !(name in known) && isTurnedOn(value)) ?? [];
  if (unsupported) throw new NotSupported(`The option ${quote(unsupported)}`);
}

function specOf(request: z.output<typeof createRequest>): SandboxSpec {
  refuseUnknownFields(request, createRequest.shape);
  const { templateID, timeout, envVars, metadata, cpuCount, memoryMB } = request;
  return {
    image: templateID === BASE_TEMPLATE ? undefined : templateID,
    lease: timeout ?? undefined,
    env: envVars ?? undefined,
    metadata: metadata ?? undefined,
    // The SDKs ask for internet access by default, so a request for it gets the operator's default egress.
    egress: request.allow_internet_access === false ? 'none' : undefined,
    resources: { cpus: cpuCount ?? undefined, memory: memoryMB ? memoryMB * MiB : undefined },
  };
}

/** Reads pages of sandboxes until enough of them match the metadata. A query for any other state finds nothing. */
async function listRunning(port: SandboxPort, parameters: URLSearchParams): Promise<Page<Task>> {
  const query = validate(listQuery, Object.fromEntries(parameters));
  refuseUnknownFields(query, listQuery.shape);
  // Decode twice, because the SDKs URL-encode each key and value, and then the pairs as a whole.
  const wantedMetadata = [...new URLSearchParams(query.metadata)].map((pair) => pair.map(decodeURIComponent));
  const found: Task[] = [];
  let cursor = query.nextToken;
  if (!parameters.has('state') || parameters.getAll('state').join().includes('running')) {
    do {
      const { items, nextCursor } = await port.list({ limit: query.limit - found.length, cursor });
      found.push(
        ...items.filter(({ metadata }) =>
          wantedMetadata.every(([key = '', value]) => metadata[key] === value),
        ),
      );
      cursor = nextCursor ?? undefined;
    } while (cursor && found.length < query.limit);
  }
  return { items: found, nextCursor: cursor ?? null };
}

function describeWithToken(task: Task, { tokenFor }: LifecycleCaller) {
  return { ...describe(task), envdAccessToken: tokenFor(task.id) };
}

function describe({ id, spec, metadata, createdAt, startedAt, leaseEndsAt }: Task) {
  const { cpus, memory, disk } = sandboxLimits(spec.resources ?? {}).limits;
  const asText = (value: unknown) => (typeof value === 'string' ? value : JSON.stringify(value));
  return {
    sandboxID: id,
    templateID: spec.image ?? BASE_TEMPLATE,
    clientID: 'cofferdam',
    envdVersion: ENVD_VERSION,
    state: 'running',
    startedAt: startedAt ?? createdAt,
    endAt: leaseEndsAt ?? createdAt,
    cpuCount: Math.ceil(cpus),
    memoryMB: Math.round(memory / MiB),
    diskSizeMB: Math.round(disk / MiB),
    allowInternetAccess: spec.egress !== 'none',
    metadata: Object.fromEntries(Object.entries(metadata).map(([key, value]) => [key, asText(value)])),
    // These two fields are about paused sandboxes, but the Python SDK requires them of every sandbox.
    pausedRetentionSeconds: null,
    expiresAt: null,
  };
}
