import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer, request } from 'node:https';
import { join } from 'node:path';
import { pipeline } from 'node:stream';
import { connect } from 'node:tls';
import { inject, onTestFinished } from 'vitest';
import { scratchDir } from '../support/scratch.ts';
import { runCommand } from './kubectl.ts';

/**
 * Starts a proxy in front of the real API server, to inject faults that the server cannot be told to produce.
 * `intercept` may answer a request itself, and returns whether it did.
 */
export async function apiRelay(intercept) {
  const directory = scratchDir();
  const [key, cert, kubeconfig] = ['key', 'cert', 'kubeconfig'].map((name) => join(directory, name));
  const newKey = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-keyout', key];
  await runCommand('openssl', ['req', '-x509', ...newKey, '-subj', '/CN=relay', '-out', cert]);
  const config = JSON.parse(readFileSync(inject('kubeconfig'), 'utf8'));
  const [{ cluster }] = config.clusters;
  const { hostname: host, port } = new URL(cluster.server);
  const apiServer = {
    host,
    port: port || 443,
    ca: Buffer.from(cluster['certificate-authority-data'], 'base64'),
  };

  const seen = [];
  const server = createServer({ key: readFileSync(key), cert: readFileSync(cert) }, (incoming, reply) => {
    const { method, url: path, headers } = incoming;
    seen.push(`${method} ${path}`);
    if (intercept(incoming, reply)) return;
    const outgoing = request({ ...apiServer, method, path, headers: { ...headers, host } }, (answer) => {
      reply.writeHead(answer.statusCode, answer.headers).flushHeaders();
      pipeline(answer, reply, () => {});
    });
    incoming.pipe(outgoing.on('error', () => reply.destroy()));
  });
  server.on('upgrade', ({ url, headers }, client) => {
    const upstream = connect(apiServer);
    const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
    upstream.write(`GET ${url} HTTP/1.1\r\n${lines.join('')}\r\n`);
    pipeline(client, upstream, client, () => {});
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());

  const relayed = { server: `https://127.0.0.1:${server.address().port}`, 'insecure-skip-tls-verify': true };
  config.clusters[0].cluster = relayed;
  writeFileSync(kubeconfig, JSON.stringify(config));
  return { kubeconfig, seen };
}
