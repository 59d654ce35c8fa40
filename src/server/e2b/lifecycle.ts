/** The calls that carry an API key: create, connect, list, describe, set the timeout, kill. */
import * as z from 'zod';
import type { SandboxSpec } from '../../api/sandbox.ts';
import type { SandboxPort } from '../../api/sandbox-calls.ts';
import type { Task } from '../../api/task.ts';
import { CofferdamError, quote } from '../../primitives/errors.ts';
import { numeric } from '../../primitives/scalars.ts';
import { MiB, SECOND } from '../../primitives/units.ts';
import { validate } from '../../primitives/validate.ts';
import { sandboxLimits } from '../../runtimes/shared/limits.ts';
import { type Answer, type Exchange, jsonIn, NotSupported, wholeBody } from './exchange.ts';

/** The SDKs choose what to send by this: streamed uploads, but no metadata on files. */
const ENVD_VERSION = '0.5.7';
const NO_IMAGE = 'base';
/** Newer SDKs put a version before some routes. */
const ROUTE = /^(?:\/v2)?\/sandboxes(?:\/([^/]+)(\/.*)?)?$/;

const texts = z.record(z.string(), z.string());
const seconds = z
  .int()
  .min(0)
  .transform((count) => Math.max(1, count));
const timed = z.object({ timeout: seconds.nullish() });
const creation = z.looseObject({
  ...timed.shape,
  templateID: z.string().default(NO_IMAGE),
  envVars: texts.nullish(),
  metadata: texts.nullish(),
  allow_internet_access: z.boolean().nullish(),
  cpuCount: z.number().nullish(),
  memoryMB: z.int().nullish(),
  secure: z.boolean().nullish(),
});
const listing = z.looseObject({
  limit: numeric(z.int().min(1).max(1000)).default(100),
  nextToken: z.string().optional(),
  state: z.string().default('running'),
  metadata: z.string().default(''),
});

export interface LifecycleCaller {
  port: SandboxPort;
  tokenFor(id: string): string;
}

export async function lifecycle(exchange: Exchange, { port, tokenFor }: LifecycleCaller): Promise<Answer> {
  const { request, url, signal } = exchange;
  const [route, encoded, action = ''] = ROUTE.exec(url.pathname) ?? [];
  const id = decodeURIComponent(encoded ?? '');
  const body = async <Schema extends z.ZodType>(schema: Schema) =>
    validate(schema, await jsonIn(await wholeBody(exchange)));
  const withToken = (task: Task) => ({ ...describe(task), envdAccessToken: tokenFor(task.id) });

  async function running(): Promise<Task> {
    const task = await port.get(id);
    if (task.state === 'running') return task;
    throw new CofferdamError('not_found', `The sandbox ${quote(id)} is not running.`);
  }

  switch (route && `${request.method} ${encoded ? ':id' : ''}${action}`) {
    case 'POST ':
      return { status: 201, json: withToken(await port.create(specOf(await body(creation)), { signal })) };
    case 'GET ':
      return list(port, url.searchParams);
    case 'GET :id':
      return { json: withToken(await running()) };
    case 'DELETE :id':
      await running().then(() => port.remove(id));
      return { status: 204 };
    case 'POST :id/timeout':
      await port.renew(id, { lease: (await body(z.object({ timeout: seconds }))).timeout });
      return { status: 204 };
    case 'POST :id/connect': {
      // Connecting may lengthen a sandbox's life, but never shortens it.
      const [{ timeout }, task] = [await body(timed), await running()];
      const lease = timeout ?? (task.spec.leaseMs ?? 0) / SECOND;
      const isLonger = Date.now() + lease * SECOND > Date.parse(task.leaseEndsAt ?? '');
      return { json: withToken(isLonger ? await port.renew(id, { lease }) : task) };
    }
    default:
      throw new NotSupported(`${request.method} ${url.pathname}`);
  }
}

/** A field that we do not know may be there, so long as it asks for nothing. */
function refuseOthers(fields: object, known: object): void {
  const asksFor = (value: unknown): boolean =>
    typeof value === 'object' && value ? Object.values(value).some(asksFor) : Boolean(value);
  const [other] = Object.entries(fields).find(([name, value]) => !(name in known) && asksFor(value)) ?? [];
  if (other) throw new NotSupported(`The option ${quote(other)}`);
}

function specOf(given: z.output<typeof creation>): SandboxSpec {
  refuseOthers(given, creation.shape);
  const { templateID, timeout, envVars, metadata, cpuCount, memoryMB } = given;
  return {
    image: templateID === NO_IMAGE ? undefined : templateID,
    lease: timeout ?? undefined,
    env: envVars ?? undefined,
    metadata: metadata ?? undefined,
    // The SDKs ask for the internet unless told not to, so that gets what the operator gives by default.
    egress: given.allow_internet_access === false ? 'none' : undefined,
    resources: { cpus: cpuCount ?? undefined, memory: memoryMB ? memoryMB * MiB : undefined },
  };
}

async function list(port: SandboxPort, parameters: URLSearchParams): Promise<Answer> {
  const query = validate(listing, Object.fromEntries(parameters));
  refuseOthers(query, listing.shape);
  // The SDKs encode each key and value, and then the pairs as a whole.
  const wanted = [...new URLSearchParams(query.metadata)].map((pair) => pair.map(decodeURIComponent));
  const found: Task[] = [];
  let cursor = query.nextToken;
  if (!parameters.has('state') || parameters.getAll('state').join().includes('running')) {
    do {
      const { items, nextCursor } = await port.list({ limit: query.limit - found.length, cursor });
      found.push(
        ...items.filter(({ metadata }) => wanted.every(([key = '', value]) => metadata[key] === value)),
      );
      cursor = nextCursor ?? undefined;
    } while (cursor && found.length < query.limit);
  }
  return { json: found.map(describe), headers: cursor ? { 'x-next-token': cursor } : {} };
}

function describe({ id, spec, metadata, createdAt, startedAt, leaseEndsAt }: Task) {
  const { cpus, memory, disk } = sandboxLimits(spec.resources ?? {}).limits;
  const asText = (value: unknown) => (typeof value === 'string' ? value : JSON.stringify(value));
  return {
    sandboxID: id,
    templateID: spec.image ?? NO_IMAGE,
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
    // Of paused sandboxes, but the Python SDK needs them of all.
    pausedRetentionSeconds: null,
    expiresAt: null,
  };
}
