import { randomBytes } from 'node:crypto';
import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { packagePath } from '../../../src/package.ts';
import { scratchDir } from '../../support/scratch.ts';
import { kubectl, leftovers, listObjects, requireEnv, runCommand } from '../kubectl.ts';

const SECRETS = ['COFFERDAM_API_KEY', 'COFFERDAM_SECRET', 'POSTGRES_PASSWORD', 'REDIS_PASSWORD'];
const kubectlInCofferdam = (...args) => kubectl('-n', 'cofferdam', ...args);
const rolledOut = (name) => kubectlInCofferdam('rollout', 'status', `deployment/${name}`, '--timeout=300s');

/** Deploys Cofferdam by the steps that docs/operations/kubernetes.md gives an operator. */
async function deploy() {
  await runCommand('sh', [packagePath('test/cluster/push-images.sh'), scratchDir()]);
  const directory = scratchDir();
  cpSync(packagePath('deploy'), join(directory, 'deploy'), { recursive: true });
  const secrets = SECRETS.map((name) => `${name}=${randomBytes(16).toString('hex')}\n`);
  writeFileSync(join(directory, 'deploy/base/secrets.env'), secrets.join(''));
  const literals = [
    `COFFERDAM_DEFAULT_IMAGE=${requireEnv('TESTBED_IMAGE')}`,
    'COFFERDAM_KUBERNETES_CPU_SHARE=0.01',
    'COFFERDAM_DRAIN_TIMEOUT=1s',
  ];
  const overlay = {
    resources: ['deploy/trial'],
    images: ['cofferdam', 'postgres', 'redis'].map((name) => ({
      name,
      newName: `${requireEnv('TESTBED_REGISTRY')}/${name}`,
      newTag: 'trial',
    })),
    configMapGenerator: [{ name: 'cofferdam', namespace: 'cofferdam', behavior: 'merge', literals }],
  };
  writeFileSync(join(directory, 'kustomization.yaml'), JSON.stringify(overlay));

  onTestFinished(async () => {
    await kubectlInCofferdam('delete', 'deployment', 'cofferdam', '--cascade=foreground');
    await kubectlInCofferdam('delete', 'deployments,services,poddisruptionbudgets,secrets', '--all');
    await expect.poll(leftovers).toEqual([]);
  });
  await runCommand('kubectl', ['apply', '-k', directory]);
  for (const name of ['postgres', 'redis', 'cofferdam']) await rolledOut(name);
}

function push(spec) {
  const script = 'REDISCLI_AUTH=$REDIS_PASSWORD redis-cli LPUSH workload_queue "$0"';
  return kubectlInCofferdam('exec', 'deployment/redis', '--', 'sh', '-c', script, JSON.stringify(spec));
}
const cofferdam = (...args) => kubectlInCofferdam('exec', 'deployment/cofferdam', '--', 'cofferdam', ...args);
const get = async (id) => JSON.parse(await cofferdam('get', id, '--json'));

test('three replicas from deploy/ run a task from the list, and lose none in a rolling restart', async () => {
  await deploy();
  expect(
    await kubectlInCofferdam('get', 'deployment', 'cofferdam', '-o', 'jsonpath={.status.readyReplicas}'),
  ).toBe('3');
  await push({ id: 'test-1', type: 'untrusted', cmd: ['echo', 'hello'] });
  await expect
    .poll(() => get('test-1'))
    .toMatchObject({ state: 'completed', result: { isolation: 'gvisor' } });
  expect(await cofferdam('logs', 'test-1')).toBe('hello\n');

  const long = ['trusted', 'untrusted', 'trusted', 'untrusted'].map((type, i) => ({
    id: `long-${i}`,
    type,
    cmd: 'echo before; until [ -e /tmp/go ]; do sleep 0.5; done; echo after',
    timeout: '10m',
  }));
  for (const spec of long) await push(spec);
  for (const { id } of long) await expect.poll(() => cofferdam('logs', id)).toBe('before\n');

  await kubectlInCofferdam('rollout', 'restart', 'deployment/cofferdam');
  const restarted = rolledOut('cofferdam').then(() => true);
  const short = [];
  do {
    short.push(`short-${short.length}`);
    await push({ id: short.at(-1), type: 'trusted', cmd: ['true'] });
  } while (!(await Promise.race([restarted, sleep(2000)])));

  const pods = (await listObjects('pods'))
    .map(({ metadata }) => metadata.name)
    .filter((name) => name.includes('job-long-'));
  expect(pods).toHaveLength(long.length);
  for (const pod of pods) await kubectl('exec', pod, '-c', 'main', '--', 'touch', '/tmp/go');
  const completed = async () =>
    JSON.parse(await cofferdam('ls', '--state', 'completed', '--limit', '1000', '--json')).items;
  await expect.poll(async () => (await completed()).length).toBe(1 + long.length + short.length);
  for (const { id } of long) {
    expect(await get(id)).toMatchObject({ attempt: 1 });
    expect(await cofferdam('logs', id)).toBe('before\nafter\n');
  }
});
