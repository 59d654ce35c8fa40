// Each fault lasts until it has had its effect, and then repairs what it broke. Its result goes into the report.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { until } from './cluster.js';

async function pickFollower({ cluster, traffic, random }) {
  const { replica: leader } = await traffic.leader();
  return cluster.replicas.filter((replica) => replica !== leader)[Math.floor(random() * 2)];
}

/** Waits for handler tasks that are submitted from now on to end, and counts them. */
async function waitForCompletions({ cluster, traffic }) {
  const known = new Set([...traffic.acknowledged.keys(), ...cluster.readEffects().map(({ id }) => id)]);
  const count = () =>
    cluster.readEffects().filter(({ event, id }) => event === 'end' && !known.has(id)).length;
  await until('tasks to complete', () => count() >= 50);
  return count();
}

/** Injects a fault into the leader, and returns how many milliseconds passed until there was a new leader. */
async function replaceLeader(drill, inject, repair) {
  const { replica, epoch } = await drill.traffic.leader();
  const injectedAt = performance.now();
  await inject(replica);
  const { answeredAt } = await drill.traffic.leader(epoch);
  await waitForCompletions(drill);
  await repair(replica);
  return Math.round(answeredAt - injectedAt);
}

export const FAULTS = {
  async 'kill a follower'(drill) {
    const replica = await pickFollower(drill);
    await replica.kill();
    await waitForCompletions(drill);
    await replica.start();
  },

  'kill the leader': async (drill) => ({
    afterKillMs: await replaceLeader(
      drill,
      (leader) => leader.kill(),
      (leader) => leader.start(),
    ),
  }),

  'freeze the leader': async (drill) => ({
    newLeaderMs: await replaceLeader(
      drill,
      (leader) => leader.signal('SIGSTOP'),
      (leader) => leader.signal('SIGCONT'),
    ),
  }),

  "stall the leader's connections": async (drill) => ({
    newLeaderMs: await replaceLeader(
      drill,
      ({ relays }) => relays.map((relay) => relay.stall()),
      ({ relays }) => relays.map((relay) => relay.resume()),
    ),
  }),

  /** The thawed replica offers its result while the next attempt is still running. */
  async 'freeze a replica in mid-task'({ cluster, traffic }) {
    const id = `straggle-${traffic.acknowledged.size}`;
    const effect = (event, attempt) =>
      until(`the ${event} of attempt ${attempt} of ${id}`, () =>
        cluster
          .readEffects()
          .sort((a, b) => a.attempt - b.attempt)
          .find((seen) => seen.id === id && seen.event === event && seen.attempt >= attempt),
      );
    await traffic.submit([{ id, type: 'straggle', maxRetries: 50 }]);
    const { pid, attempt } = await effect('start', 1);
    const frozen = cluster.replicas.find((replica) => replica.pid === pid);
    await effect('start', attempt + 1);
    frozen.signal('SIGCONT');
    await until('the thawed replica to offer its result', async () => {
      const [own] = (await frozen.json('/api/v1/workers')).items;
      return own.pools.some(({ type, active }) => type === 'straggle' && active === 0);
    });
    writeFileSync(join(cluster.effects, `${id}.go`), '');
  },

  async 'flush Redis'(drill) {
    const redis = new Redis(drill.cluster.redis.url);
    await redis.flushall();
    await until('the streams to be back', async () => (await redis.keys('*:stream:work:*')).length);
    redis.disconnect();
    await waitForCompletions(drill);
  },

  async 'restart Redis'(drill) {
    const { redis, replicas } = drill.cluster;
    const allSay = async (status) =>
      (await Promise.all(replicas.map((replica) => replica.json('/health')))).every(
        ({ dependencies }) => dependencies.redis.status === status,
      );
    await redis.stop();
    const [completedWithoutRedis] = await Promise.all([
      waitForCompletions(drill),
      until('degraded health', () => allSay('degraded')),
    ]);
    await redis.start();
    await until('good health', () => allSay('healthy'));
    return { completedWithoutRedis };
  },

  async 'restart Postgres'(drill) {
    const { epoch } = await drill.traffic.leader();
    await drill.cluster.postgres.stop();
    await drill.cluster.postgres.start();
    await drill.traffic.leader(epoch);
    await waitForCompletions(drill);
  },
};
