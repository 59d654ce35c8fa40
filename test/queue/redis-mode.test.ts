import { expect, onTestFinished, test } from 'vitest';
import { cliUser } from '../support/cli.ts';
import { serve } from '../support/server.ts';
import { freePort, startRedis } from '../support/servers.js';

const REFUSAL = /Redis at 127.0.0.1:\d+ is in cluster mode, which Cofferdam cannot use. Point REDIS_URL/;

async function clusterNode() {
  const redis = await startRedis({ flags: ['--cluster-enabled', 'yes', '--cluster-port', await freePort()] });
  onTestFinished(redis.remove);
  return redis;
}

test('a Redis in cluster mode stops the start, with the reason', async () => {
  const { url } = await clusterNode();
  const env = { REDIS_URL: url, COFFERDAM_INTAKE_LIST: 'tasks' };
  const { code, stderr } = await cliUser().cli(['serve', '--port', '0'], { env });
  expect([code, stderr]).toEqual([1, expect.stringMatching(REFUSAL)]);
});

test('a Redis in cluster mode that was down at the start is reported once it answers', async () => {
  const redis = await clusterNode();
  await redis.stop();
  const { http } = await serve({ redis: { url: redis.url }, health: { interval: '20ms' } });
  await redis.start();
  await expect
    .poll(async () => (await http('GET', '/health')).json())
    .toMatchObject({
      status: 'degraded',
      dependencies: { redis: { message: expect.stringMatching(REFUSAL) } },
    });
});
