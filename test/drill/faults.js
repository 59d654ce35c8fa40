// Each fault lasts until it has had its effect, and mends what it broke. What it returns goes into the report.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { until } from './stage.js';

async function follower({ stage, traffic, random }) {
  const { replica: leader } = await traffic.leader();
  return stage.replicas.filter((replica) => replica !== leader)[Math.floor(random() * 2)];
}

/** Waits for handler tasks that are submitted from now on to end, and counts them. */
async function completions({ stage, traffic }) {
  const known = new Set([...traffic.acknowledged.keys(), ...stage.readEffects().map(({ id }) => id)]);
  const count = () => stage.readEffects().filter(({ event, id }) => event === 'end' && !known.has(id)).length;
  await until('tasks to complete', () => count() >= 50);
  return count();
}

/** Strikes the leader, and times its replacement. */
async function depose(drill, strike, mend) {
  const { replica, epoch } = await drill.traffic.leader();
  const struckAt = performance.now();
  await strike(replica);
  const { answeredAt } = await drill.traffic.leader(epoch);
  await completions(drill);
  await mend(replica);
  return Math.round(answeredAt - struckAt);
}

export const FAULTS = {
  async 'kill a follower'(drill) {
    const replica = await follower(drill);
    await replica.kill();
    await completions(drill);
    await replica.start();
  },

  'kill the leader': async (drill) => ({
    afterKillMs: await depose(
      drill,
      (leader) => leader.kill(),
      (leader) => leader.start(),
    ),
  }),

  'freeze the leader': async (drill) => ({
    newLeaderMs: await depose(
      drill,
      (leader) => leader.signal('SIGSTOP'),
      (leader) => leader.signal('SIGCONT'),
    ),
  }),

  "stall the leader's connections": async (drill) => ({
    newLeaderMs: await depose(
      drill,
      ({ relays }) => relays.map((relay) => relay.stall()),
      ({ relays }) => relays.map((relay) => relay.resume()),
    ),
  }),

  /** The thawed replica offers its result while the next attempt is still running. */
  async 'freeze a replica in mid-task'({ stage, traffic }) {
    const id = `straggle-${traffic.acknowledged.size}`;
    const effect = (event, attempt) =>
      until(`the ${event} of attempt ${attempt} of ${id}`, () =>
        stage
          .readEffects()
          .sort((a, b) => a.attempt - b.attempt)
          .find((seen) => seen.id === id && seen.event === event && seen.attempt >= attempt),
      );
    await traffic.submit([{ id, type: 'straggle', maxRetries: 50 }]);
    const { pid, attempt } = await effect('start', 1);
    const frozen = stage.replicas.find((replica) => replica.pid === pid);
    await effect('start', attempt + 1);
    frozen.signal('SIGCONT');
    await until('the thawed replica to offer its result', async () => {
      const [own] = (await frozen.json('/api/v1/workers')).items;
      return own.pools.some(({ type, active }) => type === 'straggle' && active === 0);
    });
    writeFileSync(join(stage.effects, `${id}.go`), '');
  },

  async 'flush Redis'(drill) {
    const redis = new Redis(drill.stage.redis.url);
    await redis.flushall();
    await until('the streams to be back', async () => (await redis.keys('*:stream:work:*')).length);
    redis.disconnect();
    await completions(drill);
  },

  async 'restart Redis'(drill) {
    const { redis, replicas } = drill.stage;
    const allSay = async (status) =>
      (await Promise.all(replicas.map((replica) => replica.json('/health')))).every(
        ({ dependencies }) => dependencies.redis.status === status,
      );
    await redis.stop();
    const [completedWithoutRedis] = await Promise.all([
      completions(drill),
      until('degraded health', () => allSay('degraded')),
    ]);
    await redis.start();
    await until('good health', () => allSay('healthy'));
    return { completedWithoutRedis };
  },

  async 'restart Postgres'(drill) {
    const { epoch } = await drill.traffic.leader();
    await drill.stage.postgres.stop();
    await drill.stage.postgres.start();
    await drill.traffic.leader(epoch);
    await completions(drill);
  },
};
