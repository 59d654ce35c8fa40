import type { Api } from '../api/api.ts';
import { LOCAL } from '../api/keys.ts';
import { CofferdamError } from '../primitives/errors.ts';
import { readText } from '../runtimes/shared/local/procfs.ts';
import { type Config, loadConfig } from '../settings/config.ts';
import { adminKeyPath, findServer } from '../settings/data-dir.ts';

export interface CommonOptions {
  json?: boolean;
  url?: string;
  dataDir?: string;
  config?: string;
}

export function configFor({ url, dataDir, config }: CommonOptions, server?: object): Promise<Config> {
  return loadConfig({
    given: { url, dataDir, ...server },
    areFlags: true,
    isServer: server !== undefined,
    file: config,
  });
}

/**
 * Uses the named server, or else the one that runs on the data directory, or else its ledger directly.
 * `isServed` tells whether anything is known to be there to run a queued task.
 */
export async function withApi<T>(
  options: CommonOptions,
  use: (api: Api, isServed: boolean) => Promise<T>,
): Promise<T> {
  const config = await configFor(options);
  const server = findServer(config.dataDir);
  if (config.url || (server && (config.apiKey ?? readAdminKey(config))))
    return use(await clientFor(config), true);

  const system = await (await import('../wiring/system.ts')).assemble(config);
  try {
    return await use(system.api(LOCAL), server !== undefined);
  } finally {
    await system.close();
  }
}

export async function clientFor(config: Config): Promise<Api> {
  const server = findServer(config.dataDir);
  const url = config.url ?? server?.url ?? '';
  // The admin key of this data directory goes to its own server, and to no other.
  const isOurs = server !== undefined && originOf(url) === originOf(server.url);
  const apiKey = config.apiKey ?? (isOurs ? readAdminKey(config) : undefined);
  if (!apiKey) {
    const message = `${url} is not a running server of ${config.dataDir}, so its key is not known. Start it, or set COFFERDAM_API_KEY.`;
    throw new CofferdamError('unauthorized', message);
  }
  // We hold its very certificate, which proves more than the name on it would.
  const pinned = {
    ca: server?.certificate,
    allowPartialTrustChain: true,
    checkServerIdentity: () => undefined,
  };
  const { Client } = await import('../client/client.ts');
  return new Client({ url, apiKey, tls: isOurs ? pinned : undefined });
}

const originOf = (url: string) => new URL(url).origin.replace('//localhost', '//127.0.0.1');
const readAdminKey = ({ dataDir }: Config) => readText(adminKeyPath(dataDir)).trim() || undefined;
