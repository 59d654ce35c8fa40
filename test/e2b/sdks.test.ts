import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { packagePath } from '../../src/package.ts';
import { sharedServer } from '../sandboxes/shared-server.ts';
import { launch } from '../support/cli.ts';

const CLIENTS = packagePath('test/e2b/clients');
const STEPS = [
  'run',
  'stream and stdin',
  'background, list and kill',
  'read and write',
  'list, exists, mkdir, rename and remove',
  'connect, list and set timeout',
  'not supported',
  'kill',
];

// The server allows far less egress than the whole internet, which the SDKs ask for by default.
const stage = sharedServer(() => ({ egress: { widest: { allow: ['allowed.test'] } } }));

test.each([
  ['JavaScript', [join(CLIENTS, 'node_modules/node/bin/node'), 'drive.js']],
  ['Python', ['python3', '-s', 'drive.py']],
])('the %s SDK works unmodified', async (name, argv) => {
  const { token } = await stage.tenant(name);
  const env = {
    PATH: process.env.PATH,
    PYTHONPATH: join(CLIENTS, 'node_modules/.python'),
    E2B_API_URL: stage.url,
    E2B_SANDBOX_URL: stage.url,
    E2B_API_KEY: token.replace('cfd_', 'e2b_'),
  };
  const { code, stdout, stderr } = await launch(argv, { cwd: CLIENTS, env }).done;
  expect([stdout.trim().split('\n'), code], stderr).toEqual([STEPS, 0]);
});

test('the manual names the versions that are tested', () => {
  const read = (path) => readFileSync(packagePath(path), 'utf8');
  const javascript = JSON.parse(read('test/e2b/clients/package.json')).dependencies.e2b;
  const [, python] = /^e2b==(.*)/m.exec(read('test/e2b/clients/requirements.txt'));
  for (const version of [javascript, python]) expect(read('docs/reference/e2b.md')).toContain(` ${version} `);
});

async function call(method, path, headers, body = undefined) {
  const reply = await fetch(stage.url + path, { method, headers, body });
  return { status: reply.status, ...JSON.parse((await reply.text()) || '{}') };
}

test("a token opens one sandbox, while its key is valid, and a key opens only its tenant's sandboxes", async () => {
  const owner = await stage.tenant('owner');
  const stranger = await stage.tenant('stranger');
  const create = () =>
    call('POST', '/sandboxes', { 'x-api-key': owner.token }, '{"allow_internet_access": true}');
  const one = await create();
  const other = await create();
  expect((await owner.get(one.sandboxID)).spec.egress).toEqual({ allow: ['allowed.test'] });

  const health = async ({ sandboxID }, token) =>
    (await call('GET', '/health', { 'e2b-sandbox-id': sandboxID, 'x-access-token': token })).status;
  const token = one.envdAccessToken;
  expect([
    await health(one, token),
    await health(other, token),
    await health(one, ''),
    await health(one, owner.token),
  ]).toEqual([204, 401, 401, 401]);
  for (const [method, action] of [
    ['GET', ''],
    ['POST', '/connect'],
    ['DELETE', ''],
  ]) {
    const refused = await call(method, `/sandboxes/${one.sandboxID}${action}`, {
      'x-api-key': stranger.token,
    });
    expect(refused).toMatchObject({ status: 404, code: 404 });
  }
  await stage.client.keys.revoke(owner.keyId);
  expect(await health(one, token)).toBe(401);
});

test('bad requests are refused with the cause', async () => {
  const key = { 'x-api-key': stage.apiKey };
  const { sandboxID, envdAccessToken } = await call('POST', '/v2/sandboxes', key);
  const envdHeaders = (headers) => ({
    'e2b-sandbox-id': sandboxID,
    'x-access-token': envdAccessToken,
    ...headers,
  });
  const form = envdHeaders({ 'content-type': 'multipart/form-data; boundary=b' });
  const refusals = [
    await call('POST', '/sandboxes', key, '{"timeout": "soon"}'),
    await call('GET', '/sandboxes/%E0', key),
    await call('GET', '/templates', key),
    await call('POST', '/files', form, '--b\r\nContent-Disposition: form-data; filename="f"\r\n\r\nhalf'),
    await call('POST', '/files?path=f', envdHeaders({ 'content-encoding': 'gzip' }), 'plain'),
    await call(
      'POST',
      '/filesystem.Filesystem/Stat',
      envdHeaders({ 'content-type': 'application/proto' }),
      'x',
    ),
  ];
  expect(refusals.map(({ status, message, detail }) => `${status} ${message ?? detail}`)).toEqual(
    [
      /^400 timeout: must be/,
      /^400 .*url/i,
      /^501 GET \/templates is not/,
      /^400 .*cut short/,
      /^400 .*not gzip/,
      /^501 .*JSON/,
    ].map((words) => expect.stringMatching(words)),
  );
});

test('a gzipped form is unpacked, and each file is written at its own path', async () => {
  const { sandboxID, envdAccessToken } = await call('POST', '/sandboxes', { 'x-api-key': stage.apiKey });
  const form = new FormData();
  for (const name of ['a/é.txt', '/tmp/b']) form.append('file', new Blob([name]), name);
  const encoded = new Response(form);
  const headers = {
    'e2b-sandbox-id': sandboxID,
    'x-access-token': envdAccessToken,
    'content-type': encoded.headers.get('content-type'),
    'content-encoding': 'gzip',
  };
  const body = gzipSync(await encoded.arrayBuffer());
  const reply = await fetch(`${stage.url}/files`, { method: 'POST', headers, body });
  expect(await reply.json()).toMatchObject([{ name: 'é.txt' }, { path: '/tmp/b' }]);
  expect(await (await fetch(`${stage.url}/files?path=a/é.txt`, { headers })).text()).toBe('a/é.txt');
});
