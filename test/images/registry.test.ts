import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import * as https from 'node:https';
import { join } from 'node:path';
import { beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { tcpServer } from '../egress/loopback.ts';
import { LOGIN } from '../support/registry.ts';
import { scratchDir } from '../support/scratch.ts';
import { answering, frontOf, holding, openStore, sharedRegistry } from './fixture.ts';

const registry = sharedRegistry();
const locked = sharedRegistry({ auth: true });
beforeAll(() => Promise.all([registry, locked].map(({ push }) => push('app', holding('x')))));

const refusal = (code: string, message: RegExp) => ({ code, message: expect.stringMatching(message) });

function fileWith(text: string) {
  const path = join(scratchDir(), 'auth.json');
  writeFileSync(path, text, { mode: 0o600 });
  return path;
}

test('credentials: right, wrong, missing and unreadable', async () => {
  const using = (text?: string) => openStore([locked.address], { authFile: text && fileWith(text) });
  const reference = `${locked.address}/app`;
  await using(locked.authJson()).acquire(reference);
  for (const text of [locked.authJson('wrong-password'), undefined]) {
    expect(await using(text).failure(reference)).toMatchObject(refusal('invalid', /authentication required/));
  }
  const unreadable = await using('hunter2').failure(reference);
  expect(unreadable).toMatchObject(refusal('unavailable', /credentials cannot be read/));
  expect(unreadable.message).not.toContain('hunter2');
});

test('credentials that a registry echoes are not shown', async () => {
  const front = await frontOf(locked, (request, response) => {
    const { authorization } = request.headers;
    return (
      authorization && answering(403, 'DENIED', `no ${authorization} ${LOGIN.password}`)(request, response)
    );
  });
  const authFile = fileWith(locked.authJson().replace(locked.address, front.address));
  const error = await openStore([front.address], { authFile }).failure(`${front.address}/app`);
  expect(error).toMatchObject(refusal('invalid', /no Basic \*\*\* \*\*\*\.$/));
});

test('an image that is not allowed is not asked for', async () => {
  const front = await frontOf(registry);
  const { failure } = openStore([front.address], { allowed: [`${front.address}/other`] });
  expect((await failure(`${front.address}/app`)).code).toBe('forbidden');
  expect(front.sockets).toEqual([]);
});

test.each(['127.0.0.1', 'localhost', 'registry.test'])(
  'a registry at %s is reached only if opened',
  async (host) => {
    const front = await frontOf(registry);
    const address = `${host}:${front.port}`;
    const shut = openStore([], { insecureRegistries: [address] });
    expect(await shut.failure(`${address}/app`)).toMatchObject(refusal('invalid', /egress policy refuses/));
    expect(shut.records).toContainEqual(expect.objectContaining({ host, port: front.port, allowed: false }));
    expect(front.sockets).toEqual([]);
    await openStore([address]).acquire(`${address}/app`);
  },
);

test.each(['127.0.0.1', 'blobs.test'])('a redirect to %s is followed only if opened', async (host) => {
  const blobs = await frontOf(registry);
  const elsewhere = `${host}:${blobs.port}`;
  const front = await frontOf(
    registry,
    ({ url }, response) =>
      url.includes('/blobs/') &&
      response.writeHead(307, { location: `http://${elsewhere}${url}?key=k` }).end(),
  );
  const shut = openStore([front.address]);
  const error = await shut.failure(`${front.address}/app`);
  expect(error).toMatchObject(refusal('invalid', new RegExp(`egress policy refuses ${elsewhere}`)));
  expect([...blobs.sockets, ...shut.leftovers()]).toEqual([]);
  await openStore([front.address, elsewhere]).acquire(`${front.address}/app`);
});

test.each(['127.0.0.1', '127.0.0.2'])('a token realm on an unopened %s sees no connection', async (host) => {
  const realm = await tcpServer(undefined, host);
  const challenge = { 'www-authenticate': `Bearer realm="http://${host}:${realm.port}/token"` };
  const front = await frontOf(registry, (_, response) => response.writeHead(401, challenge).end());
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
  const secure = `registry.test:${(await frontOf(registry, undefined, server)).port}`;
  const { failure, acquire } = openStore([registry.address, secure], { insecureRegistries: [] });

  expect(await failure(`${registry.address}/app`)).toMatchObject(refusal('unavailable', /HTTPS.*insecure/));
  expect(await failure(`${secure}/app`)).toMatchObject(refusal('unavailable', /x509/));
  vi.stubEnv('SSL_CERT_FILE', cert);
  onTestFinished(() => void vi.unstubAllEnvs());
  await acquire(`${secure}/app`);
});

test("only a registry's own failures open a breaker, and only for that tenant", async () => {
  const front = await frontOf(registry);
  const { failure, acquire } = openStore([front.address]);
  const fiveTimes = () => Promise.all([1, 2, 3, 4, 5].map((n) => failure(`${front.address}/missing${n}`)));
  for (const error of await fiveTimes()) expect(error).toMatchObject(refusal('invalid', /manifest unknown/));
  front.intercept = answering(429, 'TOOMANYREQUESTS');
  for (const error of await fiveTimes()) expect(error).toMatchObject(refusal('unavailable', /sorry/));
  front.intercept = answering(503);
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
  const front = await frontOf(
    registry,
    ({ url }, response) => url.includes(what) && response.writeHead(status).end('<p>'),
  );
  expect((await openStore([front.address]).failure(`${front.address}/app`)).code).toBe(code);
});

test('a stalled registry meets the deadline, and leaves nothing behind', async () => {
  const front = await frontOf(registry, ({ url }) => url.includes('/blobs/'));
  const { failure, leftovers } = openStore([front.address], { pullTimeoutMs: 700 });
  expect(await failure(`${front.address}/app`)).toMatchObject(refusal('unavailable', /within 700ms/));
  expect(leftovers()).toEqual([]);
  await expect.poll(() => front.sockets.every((socket) => socket.destroyed)).toBe(true);
});
