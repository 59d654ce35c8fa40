import { describe, expect, onTestFinished, test } from 'vitest';
import { IntakeList } from '../../src/queue/redis/intake.ts';
import { RedisLink } from '../../src/queue/redis/link.ts';
import { guard } from '../../src/resilience/guard.ts';
import { cliUser } from '../support/cli.ts';
import { startPlane, untilAborted } from '../support/plane.ts';
import { newCluster, startTestRedis } from '../support/stores.ts';

async function setUpIntake(extraSettings = {}) {
  const redis = await startTestRedis();
  const settings = { redis: { url: redis.url }, intake: { list: 'in', types: ['job'] }, ...extraSettings };
  const push = (...entries) =>
    redis.client.lpush('in', ...entries.map((entry) => (entry.type ? JSON.stringify(entry) : entry)));
  const untilEmpty = () =>
    expect
      .poll(async () => (await redis.client.exists('in')) + (await redis.client.xlen('in:taken')))
      .toBe(0);
  const rejected = async () =>
    (await redis.client.lrange('in:rejected', 0, -1)).reverse().map((text) => JSON.parse(text));
  return { redis, settings, push, untilEmpty, rejected };
}

test.each(['SQLite', 'Postgres'])('a pushed spec runs, on %s', async (ledger) => {
  const redis = await startTestRedis();
  const env = {
    REDIS_URL: redis.url,
    COFFERDAM_INTAKE_LIST: 'workload_queue',
    ...(ledger === 'Postgres' && newCluster().env),
  };
  const { cli, serve } = cliUser(env);
  const { client } = await serve();
  await redis.client.lpush('workload_queue', '{"id":"test-1","type":"trusted","cmd":["echo","hello"]}');
  await expect.poll(() => client.get('test-1')).toMatchObject({ state: 'completed' });
  expect((await cli(['logs', 'test-1'])).stdout).toBe('hello\n');
  expect((await client.audit({ task: 'test-1' })).items[0].actor).toBe('intake:workload_queue');
});

test('bad entries are set aside with their reasons, and the rest go in, in order', async () => {
  const { settings, push, untilEmpty, rejected } = await setUpIntake({ maxBody: '1Ki' });
  const bad = [
    ['{"type": ', /is not valid JSON/],
    ['', /is not valid JSON/],
    ['null', /must be an object, not null/],
    ['[{"type":"job"}]', /must be an object, not a list/],
    ['{"type":"job","paylod":1}', /did you mean "payload"/],
    ['{"type":"trusted","cmd":"true"}', /may not run "trusted" tasks/],
    ['{"type":"job","id":"parent","payload":2}', /is taken by a task with another spec/],
    [`{"type":"job","payload":"${'x'.repeat(2000)}"}`, /is over 1Ki/],
  ];
  await push({ id: 'parent', type: 'job' }, ...bad.map(([entry]) => entry), Buffer.from([0x7b, 0xff]));
  await push({ id: 'child', type: 'job', after: ['parent'] });
  const { plane } = await startPlane(settings);
  await untilEmpty();
  expect((await plane.list()).items.map(({ id }) => id)).toEqual(['child', 'parent']);
  expect(await rejected()).toMatchObject([
    ...bad.map(([entry, reason]) => ({ entry, reason: expect.stringMatching(reason) })),
    { base64: 'e/8=', reason: expect.stringMatching(/not valid UTF-8/) },
  ]);
});

describe('a crash in mid-intake neither loses nor doubles a task', () => {
  const entries = [{ type: 'job', id: 'named' }, { type: 'job' }, { type: 'job' }];

  test('before it is submitted', async () => {
    const { redis, settings, push, untilEmpty } = await setUpIntake();
    await push(...entries);
    const link = new RedisLink('redis', { url: redis.url, timeoutMs: 30_000 }, guard);
    onTestFinished(() => link.close());
    expect([(await new IntakeList(link, 'in').take()).length, await redis.client.llen('in')]).toEqual([3, 0]);
    const { plane } = await startPlane(settings);
    await untilEmpty();
    expect((await plane.list()).items).toHaveLength(3);
  });

  test('after it is submitted', async () => {
    const { redis, settings, push, untilEmpty } = await setUpIntake();
    await push(...entries);
    await redis.client.acl('SETUSER', 'default', '-xdel');
    const first = await startPlane(settings);
    await expect.poll(async () => (await first.plane.list()).items).toHaveLength(3);
    await first.plane.close();
    expect(await redis.client.xlen('in:taken')).toBe(3);

    await redis.client.acl('SETUSER', 'default', '+xdel');
    const { plane } = await startPlane({ ...settings, dataDir: first.config.dataDir });
    await untilEmpty();
    expect((await plane.list()).items).toHaveLength(3);
  });
});

test('entries wait while the queue is full, and a full Redis is still untilEmpty', async () => {
  const { redis, settings, push, untilEmpty, rejected } = await setUpIntake({ maxQueued: 2 });
  await push(...Array(4).fill({ type: 'job' }));
  await redis.client.config('SET', 'maxmemory', 1);
  const { plane, logged, names } = await startPlane(settings);
  await expect.poll(() => logged).toContainEqual(expect.objectContaining({ loop: 'take-intake' }));
  await expect
    .poll(() => plane.health().dependencies.redis)
    .toMatchObject({ status: 'degraded', message: expect.stringMatching(/OOM/) });
  plane.register('job', () => {});
  await expect.poll(() => names('task.completed')).toHaveLength(4);
  await untilEmpty();
  expect(await rejected()).toEqual([]);
});

test('a heartbeat key renews a lease, and an outage of Redis ends none', async () => {
  const { redis, settings, push } = await setUpIntake();
  const { plane, system, seen } = await startPlane(settings);
  plane.register('job', untilAborted);
  const state = async (id) => (await plane.get(id)).state;
  const expired = { state: 'failed', result: { reason: 'lease_expired' } };
  const leased = (id) => ({ id, type: 'job', lease: '1s' });

  await redis.client.set('session:kept:heartbeat', 'OK', 'EX', 60);
  await push(leased('kept'), leased('left'));
  await expect.poll(() => plane.get('left')).toMatchObject(expired);
  expect(await state('kept')).toBe('running');

  // Another tenant's task serves as a clock. Heartbeat keys do not apply to it, so it expires during the outage.
  await redis.stop();
  await system.api({ id: 'k', tenant: 'other', types: ['job'] }).submit({ ...leased('kept'), lease: '2s' });
  await seen({ event: 'task.failed', tenant: 'other' });
  expect(await state('kept')).toBe('running');

  await redis.start();
  await expect.poll(() => plane.get('kept')).toMatchObject(expired);
});
