import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import type { HealthReport } from '../api/reports.ts';
import { CofferdamError } from '../primitives/errors.ts';
import type { Config } from '../settings/config.ts';
import type { Tls } from './fastify.ts';
import { problemOf } from './problem.ts';

/** Answers on the server's port while it waits for its database, so that no probe takes it for dead. */
export function holdPort(
  { host, port }: Config,
  tls: Tls | undefined,
  why: () => string,
): () => Promise<void> {
  const answer: RequestListener = ({ url }, reply) => {
    const health: HealthReport = {
      status: 'critical',
      dependencies: { ledger: { status: 'critical', criticality: 'critical', message: why() } },
      timestamp: new Date().toISOString(),
    };
    const problem = problemOf(new CofferdamError('unavailable', 'The server is waiting for its database.'));
    if (url === '/health') reply.writeHead(200, { 'content-type': 'application/json' });
    else reply.writeHead(503, { 'content-type': 'application/problem+json', 'retry-after': '1' });
    reply.end(JSON.stringify(url === '/health' ? health : problem));
  };
  const server = tls ? createTlsServer(tls, answer) : createServer(answer);
  // If the port cannot be had, the real server will say so.
  const listening = once(server.listen(port, host), 'listening').catch(() => {});
  return async () => {
    await listening;
    const closed = new Promise((resolve) => server.close(resolve));
    server.closeAllConnections();
    await closed;
  };
}
