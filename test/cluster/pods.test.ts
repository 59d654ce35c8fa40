import { chmodSync, cpSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { namesOf } from '../../src/runtimes/kubernetes/names.ts';
import { policyManifest } from '../../src/runtimes/kubernetes/network-policy.ts';
import { podManifest, secretManifest } from '../../src/runtimes/kubernetes/pod-manifest.ts';
import { scratchDir } from '../support/scratch.ts';
import { apiRelay } from './api-relay.ts';
import { install, NO_SANDBOXES, TRUSTED } from './installation.ts';
import { apply, kubectl, leftovers, NAMESPACE, requireEnv, runCommand, testbed } from './kubectl.ts';

const installPlain = (kubernetes = {}) => install({ ...NO_SANDBOXES, kubernetes }, TRUSTED);

test('a trusted pod is named and labelled for its task, and owns the Secret with its variables', async () => {
  const { start, api, ended, find } = await installPlain();
  const env = { TOKEN: 'hush-$(HOME)-$$', 'näme with spaces': 'two\nlines', PATH: '/bin' };
  const id = `Report_${'X'.repeat(57)}`;
  await start(['sh', '-c', 'cat /proc/$$/environ; sleep 300'], { id, env });

  const [pod] = await find('pods');
  const [secret] = await find('secrets');
  expect(pod).toMatchObject({
    metadata: {
      name: expect.stringMatching(/^job-report-x+-\w{12}-1-1$/),
      labels: { 'managed-by': 'cofferdam', 'job-id': pod.metadata.name.slice('job-'.length) },
    },
    spec: {
      restartPolicy: 'Never',
      activeDeadlineSeconds: expect.any(Number),
      containers: [{ name: 'main' }],
    },
  });
  expect(JSON.stringify(pod)).not.toContain('hush');
  expect(secret.metadata.ownerReferences).toMatchObject([{ kind: 'Pod', uid: pod.metadata.uid }]);
  expect(await kubectl('logs', pod.metadata.name, '-c', 'main')).toBe('');

  await api.cancel(id);
  const { stdout, imageDigest } = await ended(id);
  expect(stdout.split('\0')).toEqual(
    expect.arrayContaining(Object.entries(env).map((pair) => pair.join('='))),
  );
  expect(stdout).not.toContain('COFFERDAM_ENV');
  expect(imageDigest).toMatch(/^sha256:/);
});

test("with no cmd, the image's own command runs, in its folder and with its variables", async () => {
  const root = scratchDir();
  cpSync('/bin/busybox', join(root, 'app/busybox'));
  chmodSync(root, 0o755);
  const config = { entrypoint: '/app/busybox', env: 'MODE=baked', workingdir: '/app' };
  const words = ['sh', '-c', 'echo $MODE $PWD'].flatMap((word) => ['--config.cmd', word]);
  const flags = Object.entries(config).flatMap(([name, value]) => [`--config.${name}`, value]);
  await testbed('push-image', 'own-command', root, ...flags, ...words);

  const registry = requireEnv('TESTBED_REGISTRY');
  const images = {
    allowed: [`${registry}/*:latest`],
    internalRegistries: [registry],
    insecureRegistries: [registry],
  };
  const { run, submit } = await install({ ...NO_SANDBOXES, images }, TRUSTED);
  expect(await run(undefined, { image: `${registry}/own-command` })).toMatchObject({
    stdout: 'baked /app\n',
  });
  await expect(submit('true', { image: 'python' })).rejects.toThrow(
    /not among the images that the operator allows/,
  );
});

test('an image that cannot be pulled fails its task at once, with the reason of the cluster', async () => {
  const { run } = await installPlain();
  const image = `${requireEnv('TESTBED_REGISTRY')}/no-such-image`;
  expect(await run('true', { image, maxRetries: 3 })).toMatchObject({
    state: 'failed',
    attempt: 1,
    error: expect.stringMatching(/no-such-image:latest cannot be pulled.*not found/),
  });
});

test('a pod that cannot be scheduled fails in bounded time, with the reason of the cluster', async () => {
  const settings = { ...NO_SANDBOXES, maxMemory: '4096Gi', kubernetes: { startTimeout: '10s' } };
  const { run } = await install(settings, TRUSTED);
  expect(await run('true', { resources: { memory: '4000Gi' } })).toMatchObject({
    state: 'dead',
    error: expect.stringMatching(/did not start within 10s.*Insufficient memory/),
  });
});

test('work that needs a missing RuntimeClass is refused, and never falls back', async () => {
  const { submit, find } = await install({ minIsolation: undefined, kubernetes: { microvmClass: 'absent' } });
  await expect(submit('true')).rejects.toThrow(
    /no RuntimeClass "absent", so work at microvm isolation is refused/,
  );
  await expect(submit('true', { isolation: 'gvisor' })).rejects.toThrow(/no RuntimeClass "absent"/);
  expect(await find('pods')).toEqual([]);
});

test('a microVM is a pod of the class kata-fc, with its overhead', async () => {
  const { find, system } = await install({ minIsolation: undefined });
  const canary = async () => (await find('pods', 'security=high'))[0]?.spec;
  await expect
    .poll(canary)
    .toMatchObject({ runtimeClassName: 'kata-fc', overhead: { memory: '120Mi', cpu: '250m' } });
  await system.close();
});

test.each([
  ['deleted', (pod) => kubectl('delete', 'pod', pod, '--wait=false')],
  [
    'evicted',
    (name) =>
      runCommand(
        'kubectl',
        ['create', '--raw', `/api/v1/namespaces/${NAMESPACE}/pods/${name}/eviction`, '-f', '-'],
        JSON.stringify({ apiVersion: 'policy/v1', kind: 'Eviction', metadata: { name } }),
      ),
  ],
])('a pod that is %s is lost, and its task is retried', async (_, remove) => {
  const { start, podOf, api, trail } = await installPlain();
  const id = await start('echo up; sleep 300', { id: 'victim', maxRetries: 1 });
  await remove((await podOf('victim')).metadata.name);
  await expect.poll(() => api.get(id)).toMatchObject({ state: 'running', attempt: 2 });
  const execution = (await trail(id)).find(({ action }) => action === 'execute');
  expect(execution).toMatchObject({ error: expect.stringContaining('The pod was deleted') });
  expect(JSON.stringify(execution)).toContain('"lost"');
  await api.cancel(id);
});

describe('the pod watch falls back to a list, and the task has one result', () => {
  const expired = { type: 'ERROR', object: { kind: 'Status', code: 410, reason: 'Expired' } };
  test.each([
    ['after a 410', (reply) => reply.end(`${JSON.stringify(expired)}\n`)],
    ['when it has gone silent', (reply) => reply.write(' ')],
  ])('%s', async (_, fail) => {
    // No watch ever works, so only a list can show that the pod has started.
    const { kubeconfig, seen } = await apiRelay(({ url }, reply) => url.includes('watch=') && fail(reply));
    const { run, trail } = await installPlain({ kubeconfig, watchTimeout: '2s' });
    const task = await run('echo once');
    expect(task).toMatchObject({ state: 'completed', attempt: 1, stdout: 'once\n' });
    expect((await trail(task.id)).filter(({ action }) => action === 'execute')).toHaveLength(1);
    expect(seen.filter((call) => /^GET .*\/pods\/job-/.test(call))).toEqual([]);
  });
});

test('a 429 is waited out, at no cost in attempts', async () => {
  let refusals = 0;
  const { kubeconfig } = await apiRelay(
    ({ method, url }, reply) =>
      method === 'POST' && !url.includes('dryRun') && refusals++ < 6 && reply.writeHead(429).end('{}'),
  );
  const { run, system } = await installPlain({ kubeconfig });
  expect(await run('true')).toMatchObject({ state: 'completed', attempt: 1 });
  expect(system.breakers.named('kubernetes:pods').stats()).toMatchObject({ state: 'closed', failures: 0 });
});

test("what the ledger does not know is reaped, and another installation's is left alone", async () => {
  const ours = await installPlain();
  const theirs = await installPlain();
  const ids = await Promise.all(
    [ours, theirs].map(({ start }) => start('echo up; sleep 300', { id: 'same' })),
  );
  const running = await leftovers(ours.selector);

  const owner = { installation: ours.selector.split('=')[1], secret: Buffer.alloc(32) };
  const names = (box) => namesOf(owner, box, 'stray', true);
  const plan = { names: names('900-1'), image: requireEnv('TESTBED_IMAGE'), resources: {}, lifeMs: 300_000 };
  await apply(
    { apiVersion: 'v1', kind: 'Pod', ...podManifest(plan, ours.config.kubernetes) },
    { apiVersion: 'v1', kind: 'Secret', ...secretManifest(names('901-1'), { A: '1' }) },
    {
      apiVersion: 'networking.k8s.io/v1',
      kind: 'NetworkPolicy',
      ...policyManifest(names('1-2'), { ingress: [], egress: [] }),
    },
  );
  await ours.system.tidy();
  await expect.poll(() => leftovers(ours.selector)).toEqual(running);
  expect(await ours.api.cancel(ids[0])).toMatchObject({ state: 'cancelled' });
  await ours.system.tidy();
  expect((await theirs.podOf('same')).metadata).not.toHaveProperty('deletionTimestamp');
  expect(await theirs.api.cancel(ids[1])).toMatchObject({ state: 'cancelled' });
});
