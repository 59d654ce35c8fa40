import type { Api } from '../api/api.ts';
import { LOCAL } from '../api/keys.ts';
import { CofferdamError } from '../primitives/errors.ts';
import { readText } from '../runtimes/shared/local/procfs.ts';
import { type Config, loadConfig } from '../settings/config.ts';
import { adminKeyPath, findServer } from '../settings/data-dir.ts';
import type { CommonOptions } from './declaration.ts';

/** Loads the settings, with the flags on top. Only `serve` passes `serverFlags`. */
export function configFor({ url, dataDir, config }: CommonOptions, serverFlags?: object): Promise<Config> {
  return loadConfig({
    given: { url, dataDir, ...serverFlags },
    areFlags: true,
    isServer: serverFlags !== undefined,
    file: config,
  });
}

/**
 * Calls `use` with the API of the server that the settings name, or else of the server that runs on the data
 * directory. Failing both, it opens the ledger directly. `hasServer` says whether a server is known to be running.
 * If none is, a queued task waits until one starts.
 */
export async function withApi<T>(
  options: CommonOptions,
  use: (api: Api, hasServer: boolean) => Promise<T>,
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
  // Send the data directory's admin key only to the server that runs on that directory.
  const isLocalServer = server !== undefined && originOf(url) === originOf(server.url);
  const apiKey = config.apiKey ?? (isLocalServer ? readAdminKey(config) : undefined);
  if (!apiKey) {
    const message = `No API key is known for ${url}, which is not a server running on ${config.dataDir}. Start that server, or set COFFERDAM_API_KEY.`;
    throw new CofferdamError('unauthorized', message);
  }
  // The client trusts the local server's exact certificate, which proves more than a matching host name would.
  const pinnedTls = {
    ca: server?.certificate,
    allowPartialTrustChain: true,
    checkServerIdentity: () => undefined,
  };
  const { Client } = await import('../client/client.ts');
  return new Client({ url, apiKey, tls: isLocalServer ? pinnedTls : undefined });
}

const originOf = (url: string) => new URL(url).origin.replace('//localhost', '//127.0.0.1');
const readAdminKey = ({ dataDir }: Config) => readText(adminKeyPath(dataDir)).trim() || undefined;
