import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import * as https from 'node:https';
import { join } from 'node:path';
import { beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { tcpServer } from '../egress/loopback.ts';
import { LOGIN } from '../support/registry.ts';
import { scratchDir } from '../support/scratch.ts';
import { imageWithFile, openStore, proxyFor, respondWith, sharedRegistry } from './fixture.ts';

const registry = sharedRegistry();
const privateRegistry = sharedRegistry({ auth: true });
beforeAll(() => Promise.all([registry, privateRegistry].map(({ push }) => push('app', imageWithFile('x')))));

const refusal = (code: string, message: RegExp) => ({ code, message: expect.stringMatching(message) });

function fileWith(text: string) {
  const path = join(scratchDir(), 'auth.json');
  writeFileSync(path, text, { mode: 0o600 });
  return path;
}

test('a pull works with the right credentials, and says why with wrong, missing or unreadable ones', async () => {
  const using = (text?: string) => openStore([privateRegistry.address], { authFile: text && fileWith(text) });
  const reference = `${privateRegistry.address}/app`;
  await using(privateRegistry.authJson()).acquire(reference);
  for (const text of [privateRegistry.authJson('wrong-password'), undefined]) {
    expect(await using(text).failure(reference)).toMatchObject(refusal('invalid', /authentication required/));
  }
  const unreadable = await using('hunter2').failure(reference);
  expect(unreadable).toMatchObject(refusal('unavailable', /credentials cannot be read/));
  expect(unreadable.message).not.toContain('hunter2');
});

test('credentials that a registry echoes are not shown', async () => {
  const front = await proxyFor(privateRegistry, (request, response) => {
    const { authorization } = request.headers;
    return (
      authorization && respondWith(403, 'DENIED', `no ${authorization} ${LOGIN.password}`)(request, response)
    );
  });
  const authFile = fileWith(privateRegistry.authJson().replace(privateRegistry.address, front.address));
  const error = await openStore([front.address], { authFile }).failure(`${front.address}/app`);
  expect(error).toMatchObject(refusal('invalid', /no Basic \*\*\* \*\*\*\.$/));
});

test('an image that is not allowed is not asked for', async () => {
  const front = await proxyFor(registry);
  const { failure } = openStore([front.address], { allowed: [`${front.address}/other`] });
  expect((await failure(`${front.address}/app`)).code).toBe('forbidden');
  expect(front.sockets).toEqual([]);
});

test.each(['127.0.0.1', 'localhost', 'registry.test'])(
  'a registry at %s is reached only if opened',
  async (host) => {
    const front = await proxyFor(registry);
    const address = `${host}:${front.port}`;
    const closedStore = openStore([], { insecureRegistries: [address] });
    expect(await closedStore.failure(`${address}/app`)).toMatchObject(
      refusal('invalid', /egress policy refuses/),
    );
    expect(closedStore.records).toContainEqual(
      expect.objectContaining({ host, port: front.port, allowed: false }),
    );
    expect(front.sockets).toEqual([]);
    await openStore([address]).acquire(`${address}/app`);
  },
);

test.each(['127.0.0.1', 'blobs.test'])('a redirect to %s is followed only if opened', async (host) => {
  const blobs = await proxyFor(registry);
  const elsewhere = `${host}:${blobs.port}`;
  const front = await proxyFor(
    registry,
    ({ url }, response) =>
      url.includes('/blobs/') &&
      response.writeHead(307, { location: `http://${elsewhere}${url}?key=k` }).end(),
  );
  const closedStore = openStore([front.address]);
  const error = await closedStore.failure(`${front.address}/app`);
  expect(error).toMatchObject(refusal('invalid', new RegExp(`egress policy refuses ${elsewhere}`)));
  expect([...blobs.sockets, ...closedStore.leftovers()]).toEqual([]);
  await openStore([front.address, elsewhere]).acquire(`${front.address}/app`);
});

test.each(['127.0.0.1', '127.0.0.2'])('a token realm on an unopened %s sees no connection', async (host) => {
  const realm = await tcpServer(undefined, host);
  const challenge = { 'www-authenticate': `Bearer realm="http://${host}:${realm.port}/token"` };
  const front = await proxyFor(registry, (_, response) => response.writeHead(401, challenge).end());
  const error = await openStore([front.address]).failure(`${front.address}/app`);
  expect(error).toMatchObject(refusal('invalid', new RegExp(`${host}:${realm.port}`)));
  expect(realm.sockets).toEqual([]);
});

test('a registry that is not listed as insecure needs a certificate that verifies', async () => {
  const [key, cert] = ['key', 'cert'].map((name) => join(scratchDir(), name));
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=registry.test';
  const names = ['-addext', 'subjectAltName=DNS:registry.test'];
  execFileSync('openssl', [...request.split(' '), ...names, '-keyout', key, '-out', cert], { stdio: 'pipe' });
  const server = https.createServer({ key: readFileSync(key), cert: readFileSync(cert) });
  const secure = `registry.test:${(await proxyFor(registry, undefined, server)).port}`;
  const { failure, acquire } = openStore([registry.address, secure], { insecureRegistries: [] });

  expect(await failure(`${registry.address}/app`)).toMatchObject(refusal('unavailable', /HTTPS.*insecure/));
  expect(await failure(`${secure}/app`)).toMatchObject(refusal('unavailable', /x509/));
  vi.stubEnv('SSL_CERT_FILE', cert);
  onTestFinished(() => void vi.unstubAllEnvs());
  await acquire(`${secure}/app`);
});

test("only a registry's own failures open a breaker, and only for that tenant", async () => {
  const front = await proxyFor(registry);
  const { failure, acquire } = openStore([front.address]);
  const fiveTimes = () => Promise.all([1, 2, 3, 4, 5].map((n) => failure(`${front.address}/missing${n}`)));
  for (const error of await fiveTimes()) expect(error).toMatchObject(refusal('invalid', /manifest unknown/));
  front.intercept = respondWith(429, 'TOOMANYREQUESTS');
  for (const error of await fiveTimes()) expect(error).toMatchObject(refusal('unavailable', /sorry/));
  front.intercept = respondWith(503);
  for (const error of await fiveTimes()) expect(error).toMatchObject(refusal('unavailable', /503/));

  front.intercept = () => {};
  const error = await failure(`${front.address}/app`);
  expect(error).toMatchObject({
    ...refusal('unavailable', /breaker is open/),
    retryAfter: expect.any(Number),
  });
  await acquire(`${front.address}/app`, { tenant: 'other' });
});

test.each([
  [404, 'manifests', 'invalid'],
  [403, 'manifests', 'invalid'],
  [404, 'blobs', 'invalid'],
  [500, 'blobs', 'unavailable'],
])('a bare %i for %s is %s', async (status, what, code) => {
  const front = await proxyFor(
    registry,
    ({ url }, response) => url.includes(what) && response.writeHead(status).end('<p>'),
  );
  expect((await openStore([front.address]).failure(`${front.address}/app`)).code).toBe(code);
});

test('a stalled registry times out, and leaves nothing behind', async () => {
  const front = await proxyFor(registry, ({ url }) => url.includes('/blobs/'));
  const { failure, leftovers } = openStore([front.address], { pullTimeoutMs: 700 });
  expect(await failure(`${front.address}/app`)).toMatchObject(refusal('unavailable', /within 700ms/));
  expect(leftovers()).toEqual([]);
  await expect.poll(() => front.sockets.every((socket) => socket.destroyed)).toBe(true);
});
