// Every pull in these tests goes to a server that they started, on loopback.
import * as http from 'node:http';
import { join } from 'node:path';
import { afterAll, beforeAll } from 'vitest';
import type { EgressRecord } from '../../src/egress/proxy/audit.ts';
import { createProxy } from '../../src/egress/proxy/proxy.ts';
import { createImageStore, type ImageStoreOptions } from '../../src/images/store.ts';
import { MiB } from '../../src/primitives/units.ts';
import { describeHost } from '../../src/runtimes/shared/local/host.ts';
import { descendantsOf, namesIn, readText } from '../../src/runtimes/shared/local/procfs.ts';
import { listen, policyOpening } from '../egress/loopback.ts';
import { type ImageSpec, type Registry, startRegistry } from '../support/registry.ts';
import { scratchDir } from '../support/scratch.ts';

export const SANDBOX_UID = 60_999;

/** One registry for the whole file; it is filled in before the first test. */
export function sharedRegistry(options = {}): Registry {
  const registry = {} as Registry;
  beforeAll(async () => void Object.assign(registry, await startRegistry(options)));
  afterAll(() => registry.stop());
  return registry;
}

export const imageWithFile = (content: string | Buffer): ImageSpec => ({
  busybox: false,
  layers: [[{ path: 'file', content }]],
});

/** Opens a store whose egress policy allows these addresses, and whose DNS look-ups never leave the process. */
export function openStore(opened: string[], options: Partial<ImageStoreOptions> & { dataDir?: string } = {}) {
  const { dataDir = scratchDir() } = options;
  const lookup = async (name: string) => (/^localhost$|\.test$/.test(name) ? ['127.0.0.1'] : []);
  const store = createImageStore({
    host: describeHost({ dataDir, cgroups: false, sandboxUid: SANDBOX_UID }),
    proxy: createProxy({ policy: policyOpening(...opened), lookup }),
    maxCacheBytes: 64 * MiB,
    pullTimeoutMs: 30_000,
    insecureRegistries: opened,
    ...options,
  });
  const records: EgressRecord[] = [];
  const progress: string[] = [];
  const acquire = (reference: string, more = {}) =>
    store.acquire(reference, {
      tenant: 'acme',
      signal: new AbortController().signal,
      onAudit: (record) => records.push(record),
      onProgress: (line) => progress.push(line),
      ...more,
    });
  return {
    store,
    dataDir,
    records,
    progress,
    acquire,
    failure: (reference: string, more = {}) =>
      acquire(reference, more).then(
        () => Promise.reject(new Error(`${reference} was pulled`)),
        (error) => error,
      ),
    cached: () => namesIn(join(dataDir, 'images/store')).map((name) => `sha256:${name.slice(0, 64)}`),
    /** Lists the unfinished pulls, and the processes of their boxes. */
    leftovers: () => [
      ...namesIn(join(dataDir, 'images/work')),
      ...descendantsOf(process.pid)
        .map((pid) => readText(`/proc/${pid}/comm`).trim())
        .filter((name) => /bwrap|cofferdam|skopeo|umoci/.test(name)),
    ],
  };
}

export type Intercept = (request: http.IncomingMessage, response: http.ServerResponse) => unknown;

/** Starts a reverse proxy for a registry. It forwards each request for which `intercept` returns a falsy value. */
export async function proxyFor(
  registry: Registry,
  intercept: Intercept = () => {},
  server = http.createServer(),
) {
  const front = { intercept, paths: [] as string[] };
  server.on('request', async (request, response) => {
    front.paths.push(request.url ?? '');
    if (await front.intercept(request, response)) return;
    const onward = http.get(
      `http://${registry.address}${request.url}`,
      { headers: request.headers },
      (answer) => answer.pipe(response.writeHead(answer.statusCode ?? 502, answer.headers)),
    );
    onward.on('error', () => response.destroy());
  });
  const { port, sockets } = await listen(server);
  return Object.assign(front, { port, sockets, address: `127.0.0.1:${port}` });
}

export const respondWith =
  (status: number, code = 'UNKNOWN', message = 'sorry'): Intercept =>
  ({ url }, response) =>
    url !== '/v2/' &&
    response
      .writeHead(status, { 'content-type': 'application/json', 'retry-after': '0' })
      .end(JSON.stringify({ errors: [{ code, message }] }));
