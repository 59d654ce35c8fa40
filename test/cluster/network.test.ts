import { readFileSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { commandRunner } from '../support/system.ts';
import { install, TRUSTED } from './installation.ts';
import { apply, kubectl, requireEnv } from './kubectl.ts';

const [PUBLIC, PRIVATE, NODE] = ['PUBLIC_HOST', 'PRIVATE_HOST', 'NODE_IP'].map((name) =>
  requireEnv(`TESTBED_${name}`),
);
const DNS = await kubectl(
  '-n',
  'kube-system',
  'get',
  'service',
  'kube-dns',
  '-o',
  'jsonpath={.spec.clusterIP}',
);
const POD_COUNT = 20;

/** Builds a script that connects to all the targets at once, and prints the name of each target that it reached. */
const connectScript = (targets) =>
  Object.entries(targets)
    .map(([name, address]) => `(nc -w 10 ${address} -e true 2>/dev/null && echo ${name}) &`)
    .join(' ')
    .concat(' wait;');
const lines = ({ stdout }) => stdout.split('\n').filter(Boolean).sort();
const SERVE = 'httpd -p 8000 && echo up && sleep 600';

test(`from its first instruction, each of ${POD_COUNT} untrusted pods reaches only what is public`, async () => {
  const { run, start, api, podOf, system } = await install();
  await start(SERVE, { ...TRUSTED, id: 'neighbour', timeout: '10m' });
  const { metadata, status } = await podOf('neighbour');
  const spec = { selector: metadata.labels, ports: [{ port: 80, targetPort: 8000 }] };
  await apply({ apiVersion: 'v1', kind: 'Service', metadata: { name: 'neighbour' }, spec });
  onTestFinished(() => kubectl('delete', 'service', 'neighbour'));
  const service = await kubectl('get', 'service', 'neighbour', '-o', 'jsonpath={.spec.clusterIP}');

  const targets = {
    pod: `${status.podIP} 8000`,
    service: `${service} 80`,
    node: `${NODE} 10250`,
    api: '$KUBERNETES_SERVICE_HOST $KUBERNETES_SERVICE_PORT',
    private: `${PRIVATE} 80`,
    public: `${PUBLIC} 80`,
  };
  const script = `timeout 10 wget -qO /dev/null http://${PRIVATE}/ 2>/dev/null & ${connectScript(targets)} ip -o -4 address show eth0 >&2`;
  const log = () => readFileSync(`${requireEnv('TESTBED_LOGS')}/private-host.log`, 'utf8');
  await expect.poll(async () => lines(await run(script, TRUSTED))).toEqual(Object.keys(targets).sort());

  const before = log().length;
  const untrusted = [];
  for (let i = 0; i < POD_COUNT; i++) untrusted.push(await run(script));
  expect(untrusted.map(lines)).toEqual(Array(POD_COUNT).fill(['public']));
  const trusted = await run(script, TRUSTED);
  const callers = new Set(
    log()
      .slice(before)
      .match(/\d+(\.\d+){3}/g),
  );
  expect([...callers]).toEqual([/inet ([\d.]+)/.exec(trusted.stderr)[1]]);

  expect(system.health.report().dependencies['network-policy']).toMatchObject({
    status: 'healthy',
    message: 'a canary is cut off from other pods, its node and the API server',
  });
  await api.cancel('neighbour');
});

test('an untrusted pod cannot be reached, except by Prometheus where the operator says so', async () => {
  const { start, run, api, podOf, find } = await install({
    kubernetes: { prometheusNamespace: 'cofferdam-workloads' },
  });
  await Promise.all([start(SERVE, { id: 'shut' }), start(SERVE, { ...TRUSTED, id: 'open' })]);
  const shut = await podOf('shut');
  const open = await podOf('open');
  const script = connectScript({ shut: `${shut.status.podIP} 8000`, open: `${open.status.podIP} 8000` });
  expect(lines(await run(script, TRUSTED))).toEqual(['open']);

  const [policy] = await find('networkpolicies', `job-id=${shut.metadata.labels['job-id']}`);
  expect(policy.metadata).toMatchObject({
    name: shut.metadata.name.replace('secure-job', 'isolate'),
    ownerReferences: [{ uid: shut.metadata.uid }],
  });

  await start(`echo up; while :; do ${script} sleep 1; done`, { ...TRUSTED, id: 'scraper' });
  await kubectl('label', 'pod', (await podOf('scraper')).metadata.name, 'app.kubernetes.io/name=prometheus');
  await expect.poll(() => text(api.logs('scraper'))).toContain('shut');
  await Promise.all(['shut', 'open', 'scraper'].map((id) => api.cancel(id)));
});

test('two tenants run the same id, and each gets its own policy; egress "none" blocks DNS too', async () => {
  const { system } = await install();
  const as = (tenant) => commandRunner(system.api({ id: tenant, tenant, types: ['*'], admin: false }));
  const script = `${connectScript({ address: `${PUBLIC} 80`, name: 'public.test 80', dns: `${DNS} 53` })} sleep 3`;
  const [none, open] = await Promise.all([
    as('a').run(script, { id: 'same', egress: 'none' }),
    as('b').run(script, { id: 'same', egress: 'public' }),
  ]);
  expect([none.state, lines(none)]).toEqual(['completed', []]);
  expect(lines(open)).toEqual(['address', 'dns', 'name']);
});

test('an allow-list reaches only the proxy, which still serves it after a cut connection', async () => {
  const { start, ended, trail, system } = await install();
  const fetch = (host) => `wget -qO- http://${host}/ 2>&1`;
  const direct = connectScript({ direct: `${PUBLIC} 80`, dns: `${DNS} 53` });
  const first = `${direct} ${fetch(PUBLIC)}; ${fetch(`${PUBLIC}:81`)}; ${fetch(PRIVATE)}`;
  const id = await start(`(${first}) >first; cat first; sleep 5; ${fetch(PUBLIC)}`, {
    egress: { allow: [`${PUBLIC}:80`] },
  });
  const [box] = await system.machine.runtimes.find(({ name }) => name === 'gvisor-pod').list();
  box.init.close();
  expect((await ended(id)).stdout).toMatch(/^public\n.*403.*\n.*403.*\npublic\n$/);
  const connections = (await trail(id)).filter(({ action }) => action === 'connect');
  expect(connections.map(({ status }) => status).sort()).toEqual([
    'refused',
    'refused',
    'success',
    'success',
  ]);
});

test('a node that the canary reaches refuses untrusted work, unless the operator accepts it', async () => {
  const egress = { internal: [`${NODE}:10250`] };
  const strict = await install({ egress });
  const lenient = await install({ egress, kubernetes: { acceptOpenNode: true } });
  await expect(strict.submit('true')).rejects.toThrow(
    /refused: .* but reaches its node\. .*ACCEPT_OPEN_NODE/,
  );
  expect(await lenient.run('true')).toMatchObject({ state: 'completed' });
  await expect
    .poll(() => lenient.system.health.report().dependencies['network-policy']?.message)
    .toMatch(/reaches its node, which the operator accepts/);
});
