import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { removeTree } from '../../src/runtimes/shared/local/remove-tree.ts';
import { cliUser } from '../support/cli.ts';
import { startRegistry } from '../support/registry.ts';
import { makeDir, scratchDir } from '../support/scratch.ts';
import { startSystem } from '../support/system.ts';
import { sandboxSuite } from './sandbox-suite.ts';
import { runtimeSuite } from './suite.ts';

let registry: Awaited<ReturnType<typeof startRegistry>>;
let busybox: { reference: string; digest: string };
let greeter: typeof busybox;
let cachingDir: string;

beforeAll(async () => {
  registry = await startRegistry();
  busybox = await registry.push('busybox:1', {});
  const config = {
    entrypoint: ['sh', '-c', 'echo $GREETING $0 in $PWD'],
    cmd: ['world'],
    env: { GREETING: 'hello' },
  };
  greeter = await registry.push('greeter:1', { ...config, workingDir: '/bin' });
  cachingDir = makeDir();
  return () => Promise.all([registry.stop(), removeTree(cachingDir)]);
});

const settings = (more = {}) => ({
  images: { internalRegistries: [registry.address], insecureRegistries: [registry.address], ...more },
});
const variables = ({ address }) => ({
  COFFERDAM_IMAGES_INTERNAL_REGISTRIES: address,
  COFFERDAM_IMAGES_INSECURE_REGISTRIES: address,
});

describe('in an image', () => {
  const setUp = () => ({
    settings: { ...settings(), dataDir: cachingDir },
    spec: { image: busybox.reference },
  });
  runtimeSuite({ runtime: 'bubblewrap', isolation: 'container', setUp });
  sandboxSuite({ setUp });
});

test.each([
  ['untrusted', 'container'],
  ['untrusted', 'gvisor'],
  ['trusted', 'container'],
])('%s work under %s honours the entrypoint, command, variables and folder', async (type, isolation) => {
  const base = { type, image: greeter.reference, ...(isolation === 'gvisor' && { isolation }) };
  const { run, trail } = await startSystem({ ...settings(), dataDir: cachingDir }, base);
  const task = await run(undefined);
  expect(task).toMatchObject({ stdout: 'hello world in /bin\n', isolation, imageDigest: greeter.digest });
  expect(await trail(task.id)).toContainEqual(
    expect.objectContaining({
      action: 'pull',
      details: { image: greeter.reference, digest: greeter.digest },
    }),
  );
  expect((await run(['you'], { env: { GREETING: 'bye' } })).stdout).toBe('bye you in /workspace\n');
  expect((await run('id -un; grep -c localhost /etc/hosts >&2 && ls /usr/bin/python3')).stdout).toBe(
    'sandbox\n',
  );
});

test('an image is never ignored: a bad, forbidden or unknown one is refused, and not retried', async () => {
  const { submit, run } = await startSystem(settings({ allowed: [`${registry.address}/busybox`] }), {
    maxRetries: 3,
  });
  await expect(submit('true', { image: 'dir:/etc' })).rejects.toThrow(
    /^image: .* is not a registry reference/,
  );
  await expect(submit('true', { image: greeter.reference })).rejects.toMatchObject({ code: 'forbidden' });
  expect(await run('echo ran', { image: `${registry.address}/busybox:nope` })).toMatchObject({
    state: 'failed',
    attempt: 1,
    stdout: '',
  });
});

test('a registry that the operator has not named is out of reach', async () => {
  const { run } = await startSystem({ images: { insecureRegistries: [registry.address] } });
  expect(await run('true', { image: busybox.reference })).toMatchObject({
    state: 'failed',
    error: expect.stringContaining('non-public'),
  });
});

test('the CLI shows a pull, with credentials, and processes that run at once share it', async ({
  onTestFinished,
}) => {
  const privateRegistry = await startRegistry({ auth: true });
  onTestFinished(() => privateRegistry.stop());
  const { reference } = await privateRegistry.push('private:1', {});
  const authFile = join(scratchDir(), 'auth.json');
  writeFileSync(authFile, privateRegistry.authJson());

  const { cli } = cliUser(variables(privateRegistry));
  const args = ['run', '--image', reference, 'echo', 'in'];
  expect(await cli(args)).toMatchObject({ code: 125, stdout: '' });
  const runs = await Promise.all(
    [1, 2].map(() => cli(args, { env: { COFFERDAM_IMAGES_AUTH_FILE: authFile } })),
  );
  expect(runs).toMatchObject(Array(2).fill({ code: 0, stdout: 'in\n' }));
  expect(runs.filter(({ stderr }) => /cofferdam: (Pulling|Unpacking)/.test(stderr))).toHaveLength(1);
});
