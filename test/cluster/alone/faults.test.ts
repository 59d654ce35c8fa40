import { readdirSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { packagePath } from '../../../src/package.ts';
import { MiB } from '../../../src/primitives/units.ts';
import { install, NO_SANDBOXES, replicas, TRUSTED } from '../installation.ts';
import { apply, kubectl, leftovers, testbed } from '../kubectl.ts';

const RECOVERS_SOON = { breaker: { timeout: '1s' }, health: { interval: '1s' } };
const policyHealthOf = ({ health }) => health.report().dependencies['network-policy'];

/** Injects a fault, and returns a function that undoes it. The undo runs once, at the latest when the test ends. */
async function injectFault(inject, undo) {
  let undoing: Promise<unknown>;
  const repair = () => (undoing ??= undo());
  onTestFinished(repair);
  await inject();
  return repair;
}

describe('untrusted work is refused', () => {
  test('while policies are not enforced, and trusted work is not', async () => {
    const settings = { ...RECOVERS_SOON, kubernetes: { policyTimeout: '10s' } };
    const { run, submit, system } = await install(settings);
    expect(await run('true')).toMatchObject({ state: 'completed' });
    const repair = await injectFault(
      () => testbed('stop', 'kube-router'),
      () => testbed('start', 'kube-router'),
    );

    // The first task's own pod detects the fault, and the second task is then refused. `doctor` runs its own canary.
    const refusal = expect.stringMatching(/refused: this cluster does not enforce NetworkPolicy/);
    const doctor = replicas({ kubernetes: { policyTimeout: '3s' } }).cli(['doctor', '--json']);
    expect(await run('echo ran')).toMatchObject({ state: 'dead', stdout: '', error: refusal });
    await expect(submit('echo ran')).rejects.toMatchObject({ code: 'unavailable', message: refusal });
    await expect.poll(() => policyHealthOf(system)).toMatchObject({ status: 'critical', message: refusal });
    expect(await run('true', TRUSTED)).toMatchObject({ state: 'completed' });
    const { code, stdout } = await doctor;
    expect(code).toBe(1);
    expect(JSON.parse(stdout).checks).toContainEqual({
      name: 'network-policy',
      status: 'fail',
      message: refusal,
    });

    await repair();
    await expect.poll(() => policyHealthOf(system)).toMatchObject({ status: 'healthy' });
    expect(await run('echo ran')).toMatchObject({ state: 'completed', stdout: 'ran\n' });
  });

  test('while a second policy opens its pods, even to where no canary looks', async () => {
    const { run, submit, system } = await install(RECOVERS_SOON);
    await expect.poll(() => policyHealthOf(system)).toMatchObject({ status: 'healthy' });
    const spec = { podSelector: {}, policyTypes: ['Egress'], egress: [{ ports: [{ port: 5432 }] }] };
    const repair = await injectFault(
      () =>
        apply({
          apiVersion: 'networking.k8s.io/v1',
          kind: 'NetworkPolicy',
          metadata: { name: 'database' },
          spec,
        }),
      () => kubectl('delete', 'networkpolicy', 'database'),
    );

    const refusal = expect.stringMatching(/refused: the NetworkPolicy "database" .* policies add up/);
    expect(await run('echo ran')).toMatchObject({ state: 'dead', stdout: '', error: refusal });
    await expect(submit('echo ran')).rejects.toMatchObject({ message: refusal });
    await repair();
    await expect.poll(() => policyHealthOf(system)).toMatchObject({ status: 'healthy' });
  });
});

/** Sets a quota of zero for the resource, and resolves once the cluster enforces it. */
async function applyZeroQuota(resource) {
  const quota = {
    apiVersion: 'v1',
    kind: 'ResourceQuota',
    metadata: { name: 'none' },
    spec: { hard: { [resource]: 0 } },
  };
  const repair = await injectFault(
    () => apply(quota),
    () => kubectl('delete', 'quota', 'none'),
  );
  await expect.poll(() => kubectl('get', 'quota', 'none', '-o', 'jsonpath={.status.used}')).not.toBe('');
  return repair;
}

test.each([
  ['pods', 'kubernetes:pods'],
  ['count/networkpolicies.networking.k8s.io', 'kubernetes:policies'],
])(
  'a full quota of %s makes the task wait, and no pod starts without its policy',
  async (resource, guard) => {
    const { system, run, submit, ended, api, podOf } = await install({ minIsolation: 'container' });
    await run('true');
    const repair = await applyZeroQuota(resource);
    const { bulkhead, breaker } = system.breakers.guards.find(({ breaker }) => breaker.name === guard);
    const calls = bulkhead.stats().admitted;
    const successes = breaker.stats().successes;
    const refused = () => bulkhead.stats().admitted - calls - (breaker.stats().successes - successes);

    await submit('echo ran', { id: 'patient' });
    await expect.poll(refused).toBeGreaterThan(5);
    expect(await podOf('patient')).toBeUndefined();
    expect(await api.get('patient')).toMatchObject({ state: 'running' });
    await repair();
    expect(await ended('patient')).toMatchObject({ state: 'completed', attempt: 1, stdout: 'ran\n' });
  },
);

test('with the API server stalled, memory stays flat and handlers go on; pod tasks complete afterwards', async () => {
  const settings = {
    ...NO_SANDBOXES,
    trustedPoolSize: 3,
    'breaker.timeout': '2s',
    'health.interval': '200ms',
  };
  const server = await replicas({ ...settings, kubernetes: { callTimeout: '2s' } }, TRUSTED).start({
    args: ['--handlers', packagePath('test/cluster/handlers.js')],
  });
  const { client, start, submit, ended, child, url } = server;
  const running = await start('echo up; sleep 5; seq 300000; echo end >&2');
  const repair = await injectFault(
    () => testbed('pause', 'kube-apiserver'),
    () => testbed('resume', 'kube-apiserver'),
  );
  const waiting = await Promise.all([1, 2, 3, 4].map((n) => submit(`echo ${n}`)));
  const health = async () => (await (await fetch(`${url}/health`)).json()).dependencies.kubernetes;
  await expect.poll(health).toMatchObject({ status: 'critical' });

  async function memoryAfterOneSecond() {
    const { result } = await client.submit({ type: 'memory' }, { wait: '60s' });
    return { ...result.value, descriptors: readdirSync(`/proc/${child.pid}/fd`).length };
  }
  const readings = [];
  for (let i = 0; i < 20; i++) readings.push(await memoryAfterOneSecond());
  const growth = (name) => readings.at(-1)[name] - readings[2][name];
  expect(growth('bytes')).toBeLessThan(8 * MiB);
  expect(growth('descriptors')).toBeLessThan(10);

  await repair();
  expect(await ended(running)).toMatchObject({ state: 'completed', attempt: 1, stderr: 'end\n' });
  for (const [index, { id }] of waiting.entries())
    expect(await ended(id)).toMatchObject({ state: 'completed', attempt: 1, stdout: `${index + 1}\n` });
  await expect.poll(health).toMatchObject({ status: 'healthy' });
  await expect.poll(leftovers).toEqual([]);
});

test('a restart of the API server costs a running task nothing', async () => {
  const { start, ended } = await install({ ...NO_SANDBOXES, ...RECOVERS_SOON }, TRUSTED);
  const id = await start('for i in $(seq 100); do echo $i; sleep 0.05; done; exit 4');
  const repair = await injectFault(
    () => testbed('stop', 'kube-apiserver'),
    () => testbed('start', 'kube-apiserver'),
  );
  await repair();
  const stdout = Array.from({ length: 100 }, (_, i) => `${i + 1}\n`).join('');
  expect(await ended(id)).toMatchObject({ reason: 'exited', exitCode: 4, attempt: 1, stdout });
  await expect.poll(leftovers).toEqual([]);
});
