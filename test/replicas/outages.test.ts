import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { cliUser } from '../support/cli.ts';
import { manualHandler, startPlane } from '../support/plane.ts';
import { relayTo } from '../support/relay.ts';
import { freePort, startRedis } from '../support/servers.js';
import { newCluster, sqlRunnerFor, startTestRedis } from '../support/stores.ts';

const FAST_CHECKS = { health: { interval: '100ms' }, claimLease: '3s' };

test.each(['stops', 'stalls'])(
  'when Redis %s, work goes on, and its streams are refilled when it returns',
  async (fault) => {
    const redis = await startTestRedis();
    const relay = await relayTo(redis.url);
    const settings = {
      ...newCluster().settings,
      ...FAST_CHECKS,
      redis: { url: relay.url, timeout: '300ms' },
      breaker: { threshold: 2 },
    };
    const api = await startPlane({ ...settings, role: 'api' });
    const worker = await startPlane(settings);
    for (const { plane } of [api, worker]) plane.register('job', () => 'done');
    expect((await api.run('job')).state).toBe('completed');

    await (fault === 'stops' ? redis.stop() : relay.stall());
    await worker.seen({ event: 'breaker.opened', breaker: 'redis' });
    await expect
      .poll(() => worker.plane.health())
      .toMatchObject({ status: 'degraded', dependencies: { redis: { status: 'degraded' } } });
    expect((await api.run('job')).state).toBe('completed');
    await api.submitMany(3, { type: 'job', queue: 'gpu', capabilities: ['gpu'] });

    await (fault === 'stops' ? redis.start() : relay.resume());
    await expect.poll(() => worker.plane.health().status).toBe('healthy');
    await expect
      .poll(async () => redis.client.xlen((await redis.client.keys('*:stream:job:gpu'))[0] ?? ''))
      .toBe(3);
  },
);

test('Redis works over TLS, and a wrong certificate or password is named', async () => {
  const { url, certificate: ca, remove } = await startRedis({ tls: true });
  onTestFinished(remove);
  for (const [redis, message] of [
    [{ url, ca }, /^ok$/],
    [{ url }, /self.signed certificate/],
    [{ url: url.replace('word', 'wrong'), ca }, /WRONGPASS/],
  ]) {
    const { plane } = await startPlane({ ...FAST_CHECKS, redis, role: 'api' });
    await expect.poll(() => plane.health().dependencies.redis?.message).toMatch(message);
  }
});

test('through a short outage of Postgres, health is critical and a result waits to be recorded', async () => {
  const { settings, database } = newCluster();
  const relay = await relayTo(database.url);
  const { plane } = await startPlane({
    ...settings,
    ...FAST_CHECKS,
    claimLease: '60s',
    database: { ...database, url: relay.url, timeout: '1s' },
  });
  const { handler, entered } = manualHandler();
  plane.register('job', handler);
  const { id } = await plane.submit({ type: 'job', maxRetries: 0 });
  const { context, resolve } = await entered(1);

  relay.stall();
  context.progress('nearly');
  await expect.poll(() => plane.health().dependencies.ledger?.status).toBe('critical');
  await expect(plane.submit({ type: 'job' })).rejects.toMatchObject({ code: 'unavailable', retryAfter: 1 });
  resolve('kept');
  relay.resume();
  await expect
    .poll(() => plane.get(id))
    .toMatchObject({ state: 'completed', progress: 'nearly', result: { value: 'kept' } });
  await expect.poll(() => plane.health().status).toBe('healthy');
});

test('servers that are down at the start are waited for, and at the end hold up no shutdown', async () => {
  const { env, database } = newCluster();
  const relays = [await relayTo(database.url), await relayTo((await startTestRedis()).url)];
  for (const relay of relays) relay.stall();
  const { begin, json } = cliUser({
    ...env,
    DATABASE_URL: relays[0].url,
    REDIS_URL: relays[1].url,
    COFFERDAM_DRAIN_TIMEOUT: '0',
  });
  const port = await freePort();
  const shortTimeout = { env: { COFFERDAM_DATABASE_TIMEOUT: '1s' } };
  const server = begin(['serve', '--port', `${port}`], shortTimeout);
  const stoppedEarly = begin(['serve', '--port', '0'], shortTimeout);
  const http = (path) => fetch(`http://127.0.0.1:${port}${path}`);

  await expect.poll(async () => (await http('/health')).json()).toMatchObject({ status: 'critical' });
  expect((await http('/ready')).status).toBe(503);
  await stoppedEarly.printed(/waiting for the database/);
  stoppedEarly.child.kill();
  expect((await stoppedEarly.done).code).toBe(0);

  for (const relay of relays) relay.resume();
  await server.printed(/"msg":"ready"/);
  server.child.kill();
  await server.done;

  // With these timeouts, only the shutdown's own deadline can end the server before the test times out.
  const longTimeouts = {
    COFFERDAM_DATABASE_TIMEOUT: '1h',
    COFFERDAM_REDIS_TIMEOUT: '1h',
    COFFERDAM_CLAIM_LEASE: '1h',
  };
  const last = begin(['serve', '--port', '0'], { env: longTimeouts });
  await last.printed(/became the leader/);
  await begin(['submit'], { input: '{"id": "long", "type": "trusted", "cmd": "sleep 50"}' }).done;
  await expect.poll(() => json('get', 'long')).toMatchObject({ state: 'running' });
  for (const relay of relays) relay.stall();
  last.child.kill();
  expect((await last.done).code).toBe(0);
});

test('a handler that kills its own process is dead-lettered at the limit', async () => {
  const { env, settings } = newCluster();
  const { begin, cwd } = cliUser({ ...env, COFFERDAM_CLAIM_LEASE: '1s', COFFERDAM_RETRY_DELAY: '1ms' });
  writeFileSync(
    join(cwd, 'poison.mjs'),
    `export default (plane) => plane.register('poison', () => process.kill(process.pid, 9))`,
  );
  const { plane, system } = await startPlane({ ...settings, claimLease: '1s', retryDelay: '1ms' });
  await system
    .api({ id: 'k', tenant: 'default', types: ['poison'] })
    .submit({ id: 'x', type: 'poison', maxRetries: 1 });
  for (const _ of [1, 2])
    expect((await begin(['serve', '--port', '0', '--handlers', 'poison.mjs']).done).signal).toBe('SIGKILL');
  expect(await plane.get('x', { wait: '30s' })).toMatchObject({
    state: 'dead',
    attempt: 2,
    result: { reason: 'lost' },
  });
});

test('finished tasks leave nothing behind in the tables or the streams, but their events', async () => {
  const { settings, database } = newCluster();
  const redis = await startTestRedis();
  const { plane, submitMany, names } = await startPlane({
    ...settings,
    redis: { url: redis.url },
    retention: '1s',
  });
  plane.register('job', () => {}, { slots: 100 });
  await submitMany(1000, { type: 'job', payload: 1 });
  await expect.poll(() => names('task.completed')).toHaveLength(1000);
  const sql = await sqlRunnerFor(database);
  await expect
    .poll(() => sql('SELECT 1 FROM tasks UNION SELECT 2 FROM task_specs UNION SELECT 3 FROM lanes'))
    .toEqual([]);
  const [stream] = await redis.client.keys('*:stream:job:default');
  await expect
    .poll(async () => [await redis.client.xlen(stream), await redis.client.keys('*:live:*')])
    .toEqual([0, []]);
});
