import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { createDialer } from '../../src/egress/dial.ts';
import { createPolicy } from '../../src/egress/policy.ts';
import { createLookUp } from '../../src/images/look-up.ts';
import { BreakerSet } from '../../src/resilience/breaker-set.ts';
import { listen } from '../egress/loopback.ts';
import { type Registry, startRegistry } from '../support/registry.ts';
import { scratchDir } from '../support/scratch.ts';

const IMAGE = {
  entrypoint: ['app'],
  cmd: ['--go'],
  workingDir: '/srv',
  busybox: false,
  layers: [[{ path: 'a' }]],
};
const CONFIG = { entrypoint: ['app'], cmd: ['--go'], workingDir: '/srv', env: {} };
let registry: Registry;
beforeAll(async () => {
  registry = await startRegistry({ auth: true });
  return registry.stop;
});

function lookUp(image, { authJson = registry.authJson(), internal = ['127.0.0.1'] } = {}) {
  const authFile = join(scratchDir(), 'auth.json');
  writeFileSync(authFile, authJson);
  const dialer = createDialer({ policy: createPolicy({ internal }, () => []) });
  const options = { dialer, authFile, breakers: new BreakerSet(), insecureRegistries: [image.split('/')[0]] };
  return createLookUp(options)(image, { tenant: 'a', signal: new AbortController().signal });
}

test.each([{ format: 'oci' }, { format: 'docker', listed: true }])(
  'reads and pins an image, %j',
  async (form) => {
    const { reference, pinned } = await registry.push(`app:${form.format}`, { ...IMAGE, ...form });
    expect(await lookUp(reference)).toEqual({ reference: pinned, config: CONFIG });
  },
);

test("an unknown image, a wrong password and a forbidden address are the task's fault", async () => {
  const { reference } = await registry.push('app:latest', IMAGE);
  const refusal = (why) => ({ code: 'invalid', message: expect.stringContaining(why) });
  await expect(lookUp(`${registry.address}/absent`)).rejects.toMatchObject(refusal('answered 404'));
  await expect(lookUp(reference, { authJson: registry.authJson('wrong') })).rejects.toMatchObject(
    refusal('401'),
  );
  await expect(lookUp(reference, { internal: [] })).rejects.toMatchObject(refusal('not public'));
});

test('fetches a token, and does not send it after a redirect', async () => {
  const digest = `sha256:${'0'.repeat(64)}`;
  const tokens = [];
  const store = await listen(
    createServer(({ headers }, reply) => {
      tokens.push(headers.authorization);
      reply.end(JSON.stringify({ os: 'linux', architecture: 'amd64', config: { Cmd: ['sh'] } }));
    }),
  );
  const { port } = await listen(
    createServer(({ url, headers }, reply) => {
      if (url === '/token?service=hub&scope=repository%3Aapp%3Apull') reply.end('{"token": "granted"}');
      else if (headers.authorization !== 'Bearer granted')
        reply.writeHead(401, { 'www-authenticate': 'Bearer realm="/token",service="hub"' }).end();
      else if (url.includes('/manifests/')) reply.end(JSON.stringify({ config: { digest } }));
      else reply.writeHead(307, { location: `http://127.0.0.1:${store.port}/blob` }).end();
    }),
  );
  expect((await lookUp(`127.0.0.1:${port}/app`)).config.cmd).toEqual(['sh']);
  expect(tokens).toEqual([undefined]);
});
