import type { AddressInfo } from 'node:net';
import { createSecureContext } from 'node:tls';
import type { FastifyBaseLogger } from 'fastify';
import { LOCAL } from '../api/keys.ts';
import { type ControlPlane, planeOf } from '../library/control-plane.ts';
import { CofferdamError, messageOf } from '../primitives/errors.ts';
import { addKey, newToken } from '../service/keys.ts';
import { type Config, checkServable, readSettingFile } from '../settings/config.ts';
import { adminKeyPath, announceServer, readOrCreate } from '../settings/data-dir.ts';
import { assemble, type System } from '../wiring/system.ts';
import { buildApp } from './app.ts';
import type { TlsFiles } from './fastify.ts';
import { serveWhileStarting } from './startup-server.ts';

const MIN_SAFE_KEY_LENGTH = 16;

export interface Server {
  url: string;
  /**
   * Stops the server. It keeps answering while running tasks finish, so that callers who wait for those tasks get
   * their results.
   */
  stop(drainMs?: number): Promise<void>;
}

/**
 * Starts the HTTP server and its worker. `setUp` can register task types and listeners, and runs before any task
 * is accepted or claimed. `signal` aborts the wait for a database that is down.
 */
export async function startServer(
  config: Config,
  log: FastifyBaseLogger,
  setUp?: (plane: ControlPlane) => unknown,
  signal?: AbortSignal,
): Promise<Server> {
  const tls = readTls(config);
  checkServable(config);
  const system = await assembleWhenDatabaseIsUp(config, log, tls, signal);
  const app = buildApp(system, config, log, tls);
  let removeAddressFile = () => {};
  const stop = async (drainMs?: number) => {
    await system.drain(drainMs);
    removeAddressFile();
    await app.close();
    await system.close();
  };

  try {
    // The egress proxy and the image store are loaded now, so that a bad setting for either stops the start.
    await Promise.all([system.machine.proxy(), system.machine.images()]);
    await setUp?.(planeOf(system));
    if (!config.apiKey) {
      const token = readOrCreate(adminKeyPath(config.dataDir), newToken);
      await addKey(system.ledger, LOCAL, { name: 'admin.key', admin: true, types: ['*'] }, token);
    } else if (config.apiKey.length < MIN_SAFE_KEY_LENGTH) {
      log.warn({}, 'COFFERDAM_API_KEY is short enough to guess; use 16 random characters or more');
    }
    await app.listen({ host: config.host, port: config.port }).catch((error) => {
      const message = `Cannot listen on ${config.host}, port ${config.port} (${messageOf(error)}). Set PORT or HOST.`;
      throw new CofferdamError('unavailable', message);
    });
    const url = urlOf(app.server.address() as AddressInfo, tls);
    removeAddressFile = announceServer(config.dataDir, { url, certificate: tls?.cert.toString() });
    system.worker.start();
    return { url, stop };
  } catch (error) {
    await stop(0);
    throw error;
  }
}

const SLOW_START_MS = 20_000;

async function assembleWhenDatabaseIsUp(
  config: Config,
  log: FastifyBaseLogger,
  tls?: TlsFiles,
  signal?: AbortSignal,
): Promise<System> {
  let outageReason = 'The ledger is being opened or migrated.';
  let stopStartupServer: (() => Promise<void>) | undefined;
  const answerProbes = () => {
    stopStartupServer ??= serveWhileStarting(config, tls, () => outageReason);
  };
  // A migration can take minutes, and a supervisor would restart a server that did not answer for that long.
  const slowStart = setTimeout(answerProbes, SLOW_START_MS);
  const onOutage = ({ message }: Error) => {
    if (message !== outageReason) log.warn({ reason: message }, 'waiting for the database');
    outageReason = message;
    answerProbes();
    return true;
  };
  return assemble(config, log, { onOutage, signal }).finally(() => {
    clearTimeout(slowStart);
    return stopStartupServer?.();
  });
}

/** Returns a URL that a local client can call, so a wildcard address becomes the loopback address. */
function urlOf({ address, port }: AddressInfo, tls?: TlsFiles): string {
  const host = { '0.0.0.0': '127.0.0.1', '::': '::1' }[address] ?? address;
  return `${tls ? 'https' : 'http'}://${host.includes(':') ? `[${host}]` : host}:${port}`;
}

function readTls({ tlsCert, tlsKey }: Config): TlsFiles | undefined {
  if (!tlsCert && !tlsKey) return undefined;
  const badSetting = (problem: string) =>
    new CofferdamError('invalid', `Bad setting: COFFERDAM_TLS_CERT and COFFERDAM_TLS_KEY ${problem}`);
  if (!tlsCert || !tlsKey) throw badSetting('must be set together.');
  const tls = {
    cert: readSettingFile('COFFERDAM_TLS_CERT', tlsCert),
    key: readSettingFile('COFFERDAM_TLS_KEY', tlsKey),
  };
  try {
    createSecureContext(tls);
    return tls;
  } catch (error) {
    throw badSetting(`must be a matching pair of PEM files: ${messageOf(error)}`);
  }
}
