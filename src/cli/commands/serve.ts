import { isatty } from 'node:tty';
import { pino } from 'pino';
import type { ControlPlane } from '../../library/control-plane.ts';
import { deferred } from '../../resilience/wait.ts';
import { LINK_MINUTES, makeLink } from '../../server/dashboard/link.ts';
import { startServer } from '../../server/index.ts';
import type { Config } from '../../settings/config.ts';
import { adminKeyPath } from '../../settings/data-dir.ts';
import { catchStrayErrors, isInsideHandler } from '../../task-types/handler/stray-errors.ts';
import { type CommonOptions, configFor } from '../connect.ts';
import { loadHandlers } from '../handlers.ts';
import { say } from '../print.ts';

interface Options extends CommonOptions {
  host?: string;
  port?: string;
  handlers?: string[];
}

export default async function serve(
  _args: [],
  { host, port, handlers = [], ...options }: Options,
): Promise<void> {
  const config = await configFor(options, { host, port });
  const log = pino({ level: config.logLevel, timestamp: pino.stdTimeFunctions.isoTime });
  const [first, second] = [deferred<string>(), deferred<string>()];
  const expected = [first, second];
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => expected.shift()?.resolve(signal));

  const starting = new AbortController();
  first.promise.then(() => starting.abort());
  const assembled = deferred<ControlPlane>();
  const setUp = async (plane: ControlPlane) => {
    assembled.resolve(plane);
    for (const file of handlers) await loadHandlers(file, plane);
  };
  if (handlers.length > 0) catchStrayErrors();
  const server = await startServer(config, log, setUp, starting.signal).catch((error) => {
    if (!starting.signal.aborted) throw error;
  });
  if (!server) return;
  // A promise that a file of handlers forgot outside any task must not end the tasks either.
  if (handlers.length > 0) {
    process.on('unhandledRejection', (err) => {
      if (!isInsideHandler()) log.error({ err }, 'an unhandled rejection');
    });
  }
  if (config.role !== 'worker') await say(await invitation(config, server.url, await assembled.promise));
  const adminKey = config.apiKey ? 'COFFERDAM_API_KEY' : adminKeyPath(config.dataDir);
  log.info({ url: server.url, role: config.role, dataDir: config.dataDir, adminKey }, 'ready');

  const signal = await first.promise;
  log.info(
    { signal, drainMs: config.drainTimeout },
    'draining; a second signal hands running tasks back at once',
  );
  await Promise.race([server.stop(), second.promise.then(() => server.stop(0))]);
  log.info({}, 'stopped');
  // A handler may still hold a timer or a socket.
  log.flush(() => process.exit(0));
}

/** Output that is not a terminal's may go to a log store, so it gets a link only if no other machine could use it. */
async function invitation({ host }: Config, url: string, { keys }: ControlPlane): Promise<string> {
  const isPrivate = isatty(2) || /^(localhost|127(\.\d+){3}|::1)$/.test(host);
  const link = isPrivate && (await makeLink(keys, url).catch(() => undefined));
  return link
    ? `The dashboard is at ${link.url}\nThat link signs in once, within ${LINK_MINUTES} minutes. "cofferdam dashboard" prints another.`
    : `The dashboard is at ${url}/. "cofferdam dashboard" prints a link that signs in.`;
}
