import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer, request } from 'node:https';
import { join } from 'node:path';
import { pipeline } from 'node:stream';
import { connect } from 'node:tls';
import { inject, onTestFinished } from 'vitest';
import { scratchDir } from '../support/scratch.ts';
import { command } from './kubectl.ts';

/**
 * Stands before the real API server, for the faults that it cannot be told to show. `intercept` may answer a
 * request in its place, and says whether it has.
 */
export async function apiRelay(intercept) {
  const directory = scratchDir();
  const [key, cert, kubeconfig] = ['key', 'cert', 'kubeconfig'].map((name) => join(directory, name));
  const newKey = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-keyout', key];
  await command('openssl', ['req', '-x509', ...newKey, '-subj', '/CN=relay', '-out', cert]);
  const config = JSON.parse(readFileSync(inject('kubeconfig'), 'utf8'));
  const [{ cluster }] = config.clusters;
  const { hostname: host, port } = new URL(cluster.server);
  const real = { host, port: port || 443, ca: Buffer.from(cluster['certificate-authority-data'], 'base64') };

  const seen = [];
  const server = createServer({ key: readFileSync(key), cert: readFileSync(cert) }, (incoming, reply) => {
    const { method, url: path, headers } = incoming;
    seen.push(`${method} ${path}`);
    if (intercept(incoming, reply)) return;
    const outgoing = request({ ...real, method, path, headers: { ...headers, host } }, (answer) => {
      reply.writeHead(answer.statusCode, answer.headers).flushHeaders();
      pipeline(answer, reply, () => {});
    });
    incoming.pipe(outgoing.on('error', () => reply.destroy()));
  });
  server.on('upgrade', ({ url, headers }, near) => {
    const far = connect(real);
    const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
    far.write(`GET ${url} HTTP/1.1\r\n${lines.join('')}\r\n`);
    pipeline(near, far, near, () => {});
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());

  const relayed = { server: `https://127.0.0.1:${server.address().port}`, 'insecure-skip-tls-verify': true };
  config.clusters[0].cluster = relayed;
  writeFileSync(kubeconfig, JSON.stringify(config));
  return { kubeconfig, seen };
}
