import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { cliUser } from '../support/cli.ts';
import { manualHandler, startPlane } from '../support/plane.ts';
import { serve } from '../support/server.ts';
import { newCluster, startTestRedis } from '../support/stores.ts';

test.each(['Postgres alone', 'Redis'])('with %s, one replica serves what another runs', async (delivery) => {
  const settings = {
    ...newCluster().settings,
    redis: { url: delivery === 'Redis' ? (await startTestRedis()).url : undefined },
  };
  const api = await serve({ ...settings, role: 'api' });
  const worker = await serve({ ...settings, role: 'worker' });
  const events = await api.client.events({ events: ['task.completed', 'task.cancelled'] });

  const done = await api.run('printf out; printf file >f', { outputs: ['f'] });
  expect([done.state, done.stdout, `${await api.client.file(done.id, 'f')}`]).toEqual([
    'completed',
    'out',
    'file',
  ]);
  const id = await api.start('echo up; sleep 50');
  const followed = text(api.client.logs(id, { follow: true }));
  expect([(await api.client.cancel(id)).state, await followed]).toEqual(['cancelled', 'up\n']);

  const received = [];
  for await (const { event } of events) if (received.push(event) === 2) break;
  expect(received).toEqual(['task.completed', 'task.cancelled']);
  await expect
    .poll(async () => (await api.client.workers.list()).items)
    .toMatchObject([
      { role: 'api', isLeader: false, pools: [], health: { isHealthy: true } },
      { role: 'worker', isLeader: true, health: { isHealthy: true } },
    ]);
  await expect(worker.client.list()).rejects.toThrow(/role "worker"/);
  expect((await worker.http('GET', '/ready')).status).toBe(200);
});

test('an API replica runs nothing, and needs no sandbox to accept work', async () => {
  const { serve } = cliUser(newCluster().env);
  const wrap = [
    'bwrap',
    '--dev-bind',
    '/',
    '/',
    '--die-with-parent',
    '--ro-bind',
    '/dev/null',
    '/usr/bin/bwrap',
  ];
  const { client } = await serve({ ROLE: 'api' }, { wrap });
  const { id } = await client.submit({ type: 'untrusted', cmd: 'true' });
  expect((await client.get(id)).waitingFor).toBe('a worker; none is running');
});

test("a type's rate limit holds for all replicas together", async () => {
  const { settings } = newCluster();
  const replicas = [await startPlane(settings), await startPlane(settings)];
  const { handler, calls, entered } = manualHandler();
  for (const { plane } of replicas)
    plane.register('job', handler, { slots: 2, rateLimit: { limit: 3, per: '1h' } });
  await replicas[0].submitMany(6, { type: 'job' });
  await entered(3);
  for (const { resolve } of calls) resolve();
  const heldBy = ({ system }) => system.registry.get('job').report().heldBy;
  await expect.poll(() => replicas.map(heldBy)).toEqual(Array(2).fill("its type's rate limit"));
  expect(calls).toHaveLength(3);
});

test("a key's rate limit holds for all replicas together", async () => {
  const settings = { ...newCluster().settings, role: 'api', rateLimit: 5 };
  const replicas = [await serve(settings), await serve(settings), await serve(settings)];
  const startedAt = Date.now();
  const replies = await Promise.all(
    replicas.flatMap(({ http }) => [1, 2, 3, 4, 5].map(() => http('GET', '/api/v1/tasks'))),
  );
  const admitted = replies.filter(({ ok }) => ok).length;
  expect(admitted).toBeGreaterThanOrEqual(5);
  expect(admitted).toBeLessThanOrEqual(5 + (5 * (Date.now() - startedAt)) / 1000);
});

test('a handler that outlasts its claim is aborted, and the second attempt has the result', async () => {
  const { settings } = newCluster();
  const first = await startPlane({ ...settings, claimLease: '1s' });
  const second = await startPlane({ ...settings, claimLease: '1s' });
  const old = manualHandler();
  const successor = manualHandler();
  first.plane.register('job', old.handler, { slots: 1 });
  const { id } = await first.plane.submit({ type: 'job' });
  const { context, resolve } = await old.entered(1);
  const unregistered = first.plane.unregister('job');
  second.plane.register('job', successor.handler);

  const { ledger } = first.system;
  const { uid } = await ledger.tasks.get('default', id);
  const lapse = () => ledger.claims.renew([{ uid, attempt: 1, adoption: 0 }], { duration: -1 });
  await expect
    .poll(() => lapse().then(() => [successor.calls.length, context.signal.aborted]))
    .toEqual([1, true]);
  resolve('old');
  await unregistered;
  successor.calls[0].resolve('new');
  expect(await first.plane.get(id, { wait: '30s' })).toMatchObject({ attempt: 2, result: { value: 'new' } });
});

test.each([
  [{ ROLE: 'leader' }, /ROLE: must be one of api, worker, all/],
  [{ COFFERDAM_SECRET: '' }, /with DATABASE_URL, COFFERDAM_SECRET must be set/],
  [{ COFFERDAM_SECRET: 'not-the-secret-of-the-others' }, /is not the secret that this ledger was made with/],
  [
    { DATABASE_URL: 'mysql://user:hunter2@host/db' },
    /^(?!.*hunter2).*DATABASE_URL: must be a URL such as postgres:/,
  ],
  [{ COFFERDAM_INTAKE_LIST: 'in' }, /REDIS_URL must be set/],
])('a replica with %j does not start', async (wrong, message) => {
  const { settings, env } = newCluster();
  await startPlane({ ...settings, role: 'api' });
  const { code, stderr } = await cliUser({ ...env, ...wrong }).cli(['serve', '--port', '0']);
  expect([code, stderr]).toEqual([1, expect.stringMatching(message)]);
});
