import { isatty } from 'node:tty';
import { pino } from 'pino';
import type { ControlPlane } from '../../library/control-plane.ts';
import { deferred } from '../../resilience/wait.ts';
import { LINK_MINUTES, makeLink } from '../../server/dashboard/link.ts';
import { startServer } from '../../server/index.ts';
import type { Config } from '../../settings/config.ts';
import { adminKeyPath } from '../../settings/data-dir.ts';
import { catchStrayErrors, isInsideHandler } from '../../task-types/handler/stray-errors.ts';
import { configFor } from '../connect.ts';
import type { OptionsOf } from '../declaration.ts';
import { loadHandlers } from '../handlers.ts';
import { say } from '../print.ts';
import type { SERVE } from './serve.declaration.ts';

export async function serve(
  _args: [],
  { host, port, handlers = [], ...options }: OptionsOf<typeof SERVE.serve>,
): Promise<void> {
  const config = await configFor(options, { host, port });
  const log = pino({ level: config.logLevel, timestamp: pino.stdTimeFunctions.isoTime });
  const firstSignal = deferred<string>();
  const secondSignal = deferred<string>();
  const awaitedSignals = [firstSignal, secondSignal];
  for (const signal of ['SIGINT', 'SIGTERM'])
    process.on(signal, () => awaitedSignals.shift()?.resolve(signal));

  const startup = new AbortController();
  firstSignal.promise.then(() => startup.abort());
  const assembled = deferred<ControlPlane>();
  const setUp = async (plane: ControlPlane) => {
    assembled.resolve(plane);
    for (const file of handlers) await loadHandlers(file, plane);
  };
  if (handlers.length > 0) catchStrayErrors();
  const server = await startServer(config, log, setUp, startup.signal).catch((error) => {
    if (!startup.signal.aborted) throw error;
  });
  if (!server) return;
  // Log a rejection that a `--handlers` module leaves unhandled outside any task. Node would otherwise exit, and
  // end the running tasks.
  if (handlers.length > 0) {
    process.on('unhandledRejection', (err) => {
      if (!isInsideHandler()) log.error({ err }, 'an unhandled rejection');
    });
  }
  if (config.role !== 'worker')
    await say(await dashboardMessage(config, server.url, await assembled.promise));
  const adminKeySource = config.apiKey ? 'COFFERDAM_API_KEY' : adminKeyPath(config.dataDir);
  log.info(
    { url: server.url, role: config.role, dataDir: config.dataDir, adminKey: adminKeySource },
    'ready',
  );

  const signal = await firstSignal.promise;
  log.info(
    { signal, drainMs: config.drainTimeout },
    'draining; a second signal stops the running tasks at once and requeues them',
  );
  await Promise.race([server.stop(), secondSignal.promise.then(() => server.stop(0))]);
  log.info({}, 'stopped');
  // Exit explicitly, because a handler may still hold a timer or a socket that would keep the process alive.
  log.flush(() => process.exit(0));
}

/**
 * Says where the dashboard is. Output that does not go to a terminal may end up in a log store, so in that case
 * the message includes a sign-in link only if the server listens on loopback, where no other machine could use the
 * link.
 */
async function dashboardMessage({ host }: Config, url: string, { keys }: ControlPlane): Promise<string> {
  const isSafeToPrintLink = isatty(2) || /^(localhost|127(\.\d+){3}|::1)$/.test(host);
  const link = isSafeToPrintLink && (await makeLink(keys, url).catch(() => undefined));
  return link
    ? `The dashboard is at ${link.url}\nThat link signs in once, within ${LINK_MINUTES} minutes. "cofferdam dashboard" prints another.`
    : `The dashboard is at ${url}/. "cofferdam dashboard" prints a link that signs in.`;
}
