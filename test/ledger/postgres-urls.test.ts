import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { dirname, join } from 'node:path';
import pg from 'pg';
import { afterEach, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { createControlPlane } from '../../src/index.ts';
import { scratchDir } from '../support/scratch.ts';
import { freePort, startPostgres } from '../support/servers.js';
import { newDatabase, postgresLedger, SECRET } from '../support/stores.ts';

/** This server takes only TLS, and its certificate is its own authority. */
let server: Awaited<ReturnType<typeof startPostgres>>;
let host: string;

async function asOperator(url, statement) {
  const client = new pg.Client(`${url}?sslmode=no-verify`);
  await client.connect();
  return client.query(statement).finally(() => client.end());
}

beforeAll(async () => {
  server = await startPostgres({ fsync: 'off', listen_addresses: '127.0.0.1,127.0.0.2' });
  host = new URL(server.url).host;
  writeFileSync(join(dirname(server.certificate), 'data/pg_hba.conf'), 'hostssl all all all scram-sha-256\n');
  await server.stop();
  await server.start();
  return server.remove;
});
afterEach(() => vi.unstubAllEnvs());

const open = (url) => postgresLedger({ ...newDatabase(), url });
const works = async (url) => expect(await (await open(url)).remember('greeting', 'hello')).toBe('hello');

/** Expects a refusal, and gives the URLs that it suggests, filled in as their reader would. */
async function suggestionsFor(url, reason) {
  const { message } = await open(url).catch((error) => error);
  expect(message).toMatch(reason);
  expect(message).not.toMatch(/p(@|%40)ss/);
  return message
    .match(/postgres:\/\/\S+/g)
    .map((shown) =>
      shown.replace('PASSWORD', new URL(server.url).password).replace('FILE', server.certificate),
    );
}

test('a URL with no sslmode connects, as it does in psql', async () => {
  expect(execFileSync('psql', ['-Atc', 'SELECT 1', server.url], { encoding: 'utf8' })).toBe('1\n');
  await works(server.url);
  await expect(open(server.url.replace('word', 'wrong'))).rejects.toThrow(/password authentication failed/);
  vi.stubEnv('PGSSLMODE', 'allow');
  await works(server.url);
});

test.each([
  ...['allow', 'prefer', 'require', 'verify-ca', 'verify-full'].map((mode) => `sslmode=${mode}`),
  'ssl=true',
  'sslrootcert=system',
])('%s trusts no unknown certificate, and the error gives URLs that work', async (query) => {
  const suggestions = await suggestionsFor(`${server.url}?${query}`, /cannot be used: self.signed/);
  expect(suggestions).toHaveLength(2);
  for (const url of suggestions) await works(url);
});

test('PGSSLMODE=require verifies too, and the error uses PGSSLROOTCERT and hides a password parameter', async () => {
  vi.stubEnv('PGSSLMODE', 'require');
  vi.stubEnv('PGSSLROOTCERT', server.certificate);
  const url = `postgres://cofferdam@${host}/postgres?password=${new URL(server.url).password}`;
  for (const suggestion of await suggestionsFor(url, /self.signed.*PGSSLROOTCERT/)) await works(suggestion);
});

test('sslmode=disable is obeyed, and the error gives URLs that work', async () => {
  for (const url of await suggestionsFor(`${server.url}?sslmode=disable`, /no encryption/)) await works(url);
});

test("verify-ca checks the host's name, and the error gives the URL that checks only the authority", async () => {
  const query = `?sslmode=verify-ca&sslrootcert=${server.certificate}`;
  await works(server.url + query);
  const [url] = await suggestionsFor(server.url.replace('127.0.0.1', '127.0.0.2') + query, /does not match/);
  await works(url);
  await expect(open(url.replace(server.certificate, newCertificate()))).rejects.toThrow(/self.signed/);
});

function newCertificate() {
  const cwd = scratchDir();
  const request = 'req -x509 -newkey ed25519 -nodes -keyout key -out certificate -subj /CN=other';
  execFileSync('openssl', request.split(' '), { cwd, stdio: 'ignore' });
  return join(cwd, 'certificate');
}

test('of several hosts, one that is down or silent is passed over', async () => {
  const silent = createServer((socket) => socket.resume()).listen(0, '127.0.0.1');
  await once(silent, 'listening');
  onTestFinished(() => void silent.close());
  const ports = [await freePort(), silent.address().port, new URL(server.url).port];
  const hosts = ports.map((port) => `127.0.0.1:${port}`);
  const database = { ...newDatabase(), url: server.url.replace(host, hosts.join()) };
  const plane = await createControlPlane({ database, secret: SECRET, dataDir: scratchDir(), start: false });
  onTestFinished(() => plane.close());
  expect((await plane.submit({ type: 'trusted', cmd: 'true' })).state).toBe('queued');

  await works(`${server.url.replace(host, '')}?host=127.0.0.1,127.0.0.1&port=${ports[0]},${ports[2]}`);
  const down = server.url.replace(host, `${hosts[0]},127.0.0.2:${ports[0]}`);
  await expect(open(down)).rejects.toThrow(/127.0.0.1.* does not answer.*127.0.0.2.* does not answer/);
});

test('a read-only host is passed over, and a server with no TLS is named', async () => {
  const other = await startPostgres({ fsync: 'off', ssl: 'off', default_transaction_read_only: 'on' });
  onTestFinished(other.remove);
  const { schema } = newDatabase();
  await postgresLedger({ schema, url: server.url.replace(host, `${new URL(other.url).host},${host}`) });
  const { rowCount } = await asOperator(server.url, `SELECT FROM pg_namespace WHERE nspname = '${schema}'`);
  expect(rowCount).toBe(1);
  expect(await suggestionsFor(`${other.url}?sslmode=prefer`, /does not support SSL/)).toEqual([
    `${other.url}?sslmode=disable`,
  ]);
});
