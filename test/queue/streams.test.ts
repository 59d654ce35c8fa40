import { describe, expect, onTestFinished, test } from 'vitest';
import type { Consumer } from '../../src/queue/queue.ts';
import { Streams, StreamsQueue } from '../../src/queue/redis/index.ts';
import { RedisLink } from '../../src/queue/redis/link.ts';
import { reconcileStreams } from '../../src/queue/redis/reconcile.ts';
import { guard } from '../../src/resilience/guard.ts';
import { queueSuite } from '../ledger/queue-suite.ts';
import { ALICE, COMPLETE, EXPIRED, LEASE, newTask, ROOMY, upTo } from '../ledger/suite.ts';
import { relayTo } from '../support/relay.ts';
import { newDatabase, postgresLedger, startTestRedis } from '../support/stores.ts';

const TOPIC = { type: 't', queue: 'default' };
const KEY = 'test:stream:t:default';

async function connect(database, url) {
  const ledger = await postgresLedger(database);
  const link = new RedisLink('redis', { url, timeoutMs: 30_000 }, guard);
  onTestFinished(() => link.close());
  const streams = new Streams(link, 'test');
  return { ledger, streams, queue: new StreamsQueue(ledger, streams) };
}

describe('with Redis', () =>
  queueSuite(async () => {
    const database = newDatabase();
    const redis = await startTestRedis();
    return async () => {
      const { ledger, streams, queue } = await connect(database, redis.url);
      // Whatever the test did, the streams then name exactly the tasks that are ready.
      onTestFinished(async () => {
        await queue.flushed();
        await reconcileStreams(ledger, streams, 'leader', 60_000);
        for (const topic of await streams.topics()) {
          const named = (await streams.oldest(topic)).map(({ uid }) => uid);
          expect(named.sort()).toEqual((await ledger.queues.readyIn(topic, 1000)).sort());
        }
      });
      return { ...ledger, claims: { ...ledger.claims, peek: queue.peek, claim: queue.claim } };
    };
  }));

async function setUpStreams(...ids) {
  const database = newDatabase();
  const redis = await startTestRedis();
  const { ledger, streams, queue } = await connect(database, redis.url);
  const submit = (...ids) =>
    ledger.tasks.submit(
      ALICE,
      ids.map((id) => newTask(id)),
      ROOMY,
    );
  const uids = (await submit(...ids)).map(({ uid }) => uid);
  return {
    database,
    redis,
    ledger,
    streams,
    queue,
    submit,
    uids,
    receive: (consumer) =>
      queue.flushed().then(async () => (await streams.receive(consumer, [TOPIC], 9))[0][1]),
    stored: () => queue.flushed().then(async () => (await streams.oldest(TOPIC)).map(({ uid }) => uid)),
    pending: async () => (await redis.client.xpending(KEY, 'workers'))[0],
    reconcile: () => reconcileStreams(ledger, streams, 'leader', 0),
  };
}

/** Starts a consumer that claims the tasks that `mayTake` accepts. Returns the growing list of the ids it claimed. */
async function startConsumer(queue, id, mayTake = () => true) {
  const stop = new AbortController();
  const taken = [];
  const look = async () => {
    const request = upTo(9, { takes: mayTake });
    taken.push(...(await queue.claim('t', request, LEASE).catch(() => [])).map(({ id }) => id));
  };
  await queue.peek('t', upTo(1));
  const consumer: Consumer = { id, freeSlots: () => 9, claimTasks: look };
  const delivering = queue.deliver(consumer, stop.signal);
  onTestFinished(() => {
    stop.abort();
    return delivering;
  });
  return taken;
}

test('a ready task has one message, until it is claimed', async () => {
  const { streams, queue, stored, uids } = await setUpStreams('a', 'b');
  await streams.publish(TOPIC, uids);
  expect(await stored()).toEqual(uids);
  await queue.claim('t', upTo(1), LEASE);
  expect(await stored()).toEqual(uids.slice(1));
});

test('a message that one worker cannot use goes to another, which the ledger had not told', async () => {
  const { database, redis, queue, stored, pending } = await setUpStreams('a');
  let refusals = 0;
  await startConsumer(queue, 'unfit', () => ++refusals < 0);
  await expect.poll(() => refusals).toBeGreaterThan(0);
  const taken = await startConsumer((await connect(database, redis.url)).queue, 'fit');
  await expect.poll(() => taken).toEqual(['a']);
  await expect.poll(async () => [await stored(), await pending()]).toEqual([[], 0]);
});

test('a nack makes no second copy, even of a message that was reclaimed and put back meanwhile', async () => {
  const { streams, receive, stored, pending, reconcile, uids } = await setUpStreams('a');
  const messages = await receive('slow');
  await reconcile();
  await Promise.all([streams.nack(TOPIC, messages), streams.nack(TOPIC, messages)]);
  expect([await stored(), await pending()]).toEqual([uids, 0]);
  expect(await receive('other')).toMatchObject([{ uid: uids[0] }]);
});

test('a message for a running task starts nothing, and the task comes back if that attempt dies', async () => {
  const { ledger, streams, queue, stored, uids } = await setUpStreams('a');
  await queue.claim('t', upTo(1), EXPIRED);
  await queue.flushed();
  const taken = await startConsumer(queue, 'w');
  await streams.publish(TOPIC, uids);
  await ledger.tasks.submit(ALICE, [newTask('b')], ROOMY);
  await expect.poll(async () => [taken, await stored()]).toEqual([['b'], []]);
  await ledger.leader.reapClaims(await ledger.leader.lead(LEASE), 9);
  await expect.poll(() => taken).toEqual(['b', 'a']);
});

test('a message is not acknowledged while the ledger cannot be asked', async () => {
  const { database, redis, pending, stored, uids } = await setUpStreams('a');
  const relay = await relayTo(database.url);
  const { queue } = await connect({ ...database, url: relay.url }, redis.url);
  const stop = new AbortController();
  const looks = [];
  await queue.peek('t', upTo(1));
  relay.close();
  const consumer: Consumer = { id: 'w', freeSlots: () => 9, claimTasks: async () => void looks.push(1) };
  const delivering = queue.deliver(consumer, stop.signal);
  // The consumer is prompted once for the message, and again when the query to the ledger has failed.
  await expect.poll(() => looks.length).toBeGreaterThan(1);
  stop.abort();
  await delivering;
  expect([await stored(), await pending()]).toEqual([uids, 1]);
});

test.each([
  ['everything', (client) => client.flushall()],
  ['the stream', (client) => client.del(KEY)],
  ['the group', (client) => client.xgroup('DESTROY', KEY, 'workers')],
  ['its index', (client) => client.del('test:live:t:default')],
  ['entries that were pending', (client) => client.xtrim(KEY, 'MAXLEN', 0)],
])('when Redis has lost %s, it is rebuilt from the ledger', async (_, lose) => {
  const { redis, receive, reconcile, pending, uids } = await setUpStreams('a', 'b');
  await receive('dead');
  await lose(redis.client);
  await reconcile();
  expect(await pending()).toBe(0);
  expect((await receive('alive')).map(({ uid }) => uid)).toEqual(uids);
});

test('a reader whose stream is gone makes it anew', async () => {
  const { redis, streams, submit, receive, stored } = await setUpStreams('a');
  await stored();
  await redis.client.flushall();
  expect(await streams.receive('w', [TOPIC], 9)).toEqual([]);
  const [{ uid }] = await submit('b');
  expect(await receive('w')).toMatchObject([{ uid }]);
});

test('obsolete messages and dead consumers are removed, and nothing else is left', async () => {
  const { redis, ledger, streams, queue, receive, stored } = await setUpStreams('cancelled', 'done');
  await ledger.workers.checkIn('alive', { id: 'alive', pools: [] });
  await receive('dead');
  await redis.client.xgroup('CREATECONSUMER', KEY, 'workers', 'alive');
  await ledger.tasks.cancel(ALICE, 'cancelled');
  await ledger.claims.finish((await queue.claim('t', upTo(1), LEASE))[0], COMPLETE);
  await reconcileStreams(ledger, streams, 'alive', 60_000);
  expect([await stored(), await redis.client.exists('test:live:t:default')]).toEqual([[], 0]);
  expect(await redis.client.xinfo('CONSUMERS', KEY, 'workers')).toEqual([expect.arrayContaining(['alive'])]);
});

test('a stream has a bound, however long the backlog', async () => {
  const { streams } = await setUpStreams();
  await streams.publish(
    TOPIC,
    Array.from({ length: 1100 }, (_, i) => `${i}`),
  );
  expect(await streams.length(TOPIC)).toBe(1000);
});
