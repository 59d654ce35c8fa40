import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import type { HealthReport } from '../api/reports.ts';
import { CofferdamError } from '../primitives/errors.ts';
import type { Config } from '../settings/config.ts';
import type { TlsFiles } from './fastify.ts';
import { PROBLEM_TYPE, problemOf } from './problem.ts';

/**
 * Answers on the server's port while the server waits for its database, so that a liveness probe does not take the
 * process for dead. Returns a function that frees the port.
 */
export function serveWhileStarting(
  { host, port }: Config,
  tls: TlsFiles | undefined,
  outageReason: () => string,
): () => Promise<void> {
  const answer: RequestListener = ({ url }, reply) => {
    if (url === '/health') {
      const health: HealthReport = {
        status: 'critical',
        dependencies: { ledger: { status: 'critical', criticality: 'critical', message: outageReason() } },
        timestamp: new Date().toISOString(),
      };
      reply.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify(health));
      return;
    }
    const problem = problemOf(new CofferdamError('unavailable', 'The server is waiting for its database.'));
    reply.writeHead(503, { 'content-type': PROBLEM_TYPE, 'retry-after': '1' }).end(JSON.stringify(problem));
  };
  const server = tls ? createTlsServer(tls, answer) : createServer(answer);
  // If the port is not available, the real server will report that when it starts.
  const listening = once(server.listen(port, host), 'listening').catch(() => {});
  return async () => {
    await listening;
    const closed = new Promise((resolve) => server.close(resolve));
    server.closeAllConnections();
    await closed;
  };
}
