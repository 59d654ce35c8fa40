import { describe, expect, onTestFinished, test } from 'vitest';
import { Link, Streams, StreamsQueue } from '../../src/queue/redis/index.ts';
import { keepUp } from '../../src/queue/redis/upkeep.ts';
import { guard } from '../../src/resilience/guard.ts';
import { queueSuite } from '../ledger/queue-suite.ts';
import { ALICE, COMPLETE, EXPIRED, LEASE, newTask, ROOMY, upTo } from '../ledger/suite.ts';
import { relayTo } from '../support/relay.ts';
import { newDatabase, ownRedis, postgresLedger } from '../support/stores.ts';

const TOPIC = { type: 't', queue: 'default' };
const KEY = 'test:stream:t:default';

async function connect(database, url) {
  const ledger = await postgresLedger(database);
  const link = new Link('redis', { url, timeoutMs: 30_000 }, guard);
  onTestFinished(() => link.close());
  const streams = new Streams(link, 'test');
  return { ledger, streams, queue: new StreamsQueue(ledger, streams) };
}

describe('with Redis', () =>
  queueSuite(async () => {
    const [database, redis] = [newDatabase(), await ownRedis()];
    return async () => {
      const { ledger, streams, queue } = await connect(database, redis.url);
      // Whatever the test did, the streams then name exactly the tasks that are ready.
      onTestFinished(async () => {
        await queue.flushed();
        await keepUp(ledger, streams, 'leader', 60_000);
        for (const topic of await streams.topics()) {
          const named = (await streams.oldest(topic)).map(({ uid }) => uid);
          expect(named.sort()).toEqual((await ledger.queues.readyIn(topic, 1000)).sort());
        }
      });
      return { ...ledger, claims: { ...ledger.claims, peek: queue.peek, claim: queue.claim } };
    };
  }));

async function begin(...ids) {
  const [database, redis] = [newDatabase(), await ownRedis()];
  const { ledger, streams, queue } = await connect(database, redis.url);
  const submit = (...ids) =>
    ledger.tasks.submit(
      ALICE,
      ids.map((id) => newTask(id)),
      ROOMY,
    );
  const uids = (await submit(...ids)).map(({ uid }) => uid);
  return {
    ...{ database, redis, ledger, streams, queue, submit, uids },
    receive: (consumer) =>
      queue.flushed().then(async () => (await streams.receive(consumer, [TOPIC], 9))[0][1]),
    stored: () => queue.flushed().then(async () => (await streams.oldest(TOPIC)).map(({ uid }) => uid)),
    pending: async () => (await redis.client.xpending(KEY, 'workers'))[0],
    tend: () => keepUp(ledger, streams, 'leader', 0),
  };
}

/** A worker that claims what it is let, each time that it is asked to look. */
async function takerOn(queue, id, mayTake = () => true) {
  const [stop, taken] = [new AbortController(), []];
  const look = async () => {
    const demand = upTo(9, { takes: mayTake });
    taken.push(...(await queue.claim('t', demand, LEASE).catch(() => [])).map(({ id }) => id));
  };
  await queue.peek('t');
  const delivering = queue.deliver({ id, room: () => 9, look }, stop.signal);
  onTestFinished(() => stop.abort() ?? delivering);
  return taken;
}

test('a ready task has one message, until it is claimed', async () => {
  const { streams, queue, stored, uids } = await begin('a', 'b');
  await streams.publish(TOPIC, uids);
  expect(await stored()).toEqual(uids);
  await queue.claim('t', upTo(1), LEASE);
  expect(await stored()).toEqual(uids.slice(1));
});

test('a message that one worker cannot use goes to another, which the ledger had not told', async () => {
  const { database, redis, queue, stored, pending } = await begin('a');
  let refusals = 0;
  await takerOn(queue, 'unfit', () => ++refusals < 0);
  await expect.poll(() => refusals).toBeGreaterThan(0);
  const taken = await takerOn((await connect(database, redis.url)).queue, 'fit');
  await expect.poll(() => taken).toEqual(['a']);
  await expect.poll(async () => [await stored(), await pending()]).toEqual([[], 0]);
});

test('a nack makes no second copy, even of a message that was reclaimed and put back meanwhile', async () => {
  const { streams, receive, stored, pending, tend, uids } = await begin('a');
  const messages = await receive('slow');
  await tend();
  await Promise.all([streams.nack(TOPIC, messages), streams.nack(TOPIC, messages)]);
  expect([await stored(), await pending()]).toEqual([uids, 0]);
  expect(await receive('other')).toMatchObject([{ uid: uids[0] }]);
});

test('a message for a running task starts nothing, and the task comes back if that attempt dies', async () => {
  const { ledger, streams, queue, stored, uids } = await begin('a');
  await queue.claim('t', upTo(1), EXPIRED);
  await queue.flushed();
  const taken = await takerOn(queue, 'w');
  await streams.publish(TOPIC, uids);
  await ledger.tasks.submit(ALICE, [newTask('b')], ROOMY);
  await expect.poll(async () => [taken, await stored()]).toEqual([['b'], []]);
  await ledger.leader.reapClaims(await ledger.leader.lead(LEASE), 9);
  await expect.poll(() => taken).toEqual(['b', 'a']);
});

test('a message is not acknowledged while the ledger cannot be asked', async () => {
  const { database, redis, pending, stored, uids } = await begin('a');
  const relay = await relayTo(database.url);
  const { queue } = await connect({ ...database, url: relay.url }, redis.url);
  const [stop, looks] = [new AbortController(), []];
  await queue.peek('t');
  relay.close();
  const delivering = queue.deliver(
    { id: 'w', room: () => 9, look: async () => void looks.push(1) },
    stop.signal,
  );
  // Once for the message, and once when its look-up has failed.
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
  const { redis, receive, tend, pending, uids } = await begin('a', 'b');
  await receive('dead');
  await lose(redis.client);
  await tend();
  expect(await pending()).toBe(0);
  expect((await receive('alive')).map(({ uid }) => uid)).toEqual(uids);
});

test('a reader whose stream is gone makes it anew', async () => {
  const { redis, streams, submit, receive, stored } = await begin('a');
  await stored();
  await redis.client.flushall();
  expect(await streams.receive('w', [TOPIC], 9)).toEqual([]);
  const [{ uid }] = await submit('b');
  expect(await receive('w')).toMatchObject([{ uid }]);
});

test('needless messages and dead consumers are removed, and nothing else is left', async () => {
  const { redis, ledger, streams, queue, receive, stored } = await begin('cancelled', 'done');
  await ledger.workers.checkIn('alive', { id: 'alive', pools: [] });
  await receive('dead');
  await redis.client.xgroup('CREATECONSUMER', KEY, 'workers', 'alive');
  await ledger.tasks.cancel(ALICE, 'cancelled');
  await ledger.claims.finish((await queue.claim('t', upTo(1), LEASE))[0], COMPLETE);
  await keepUp(ledger, streams, 'alive', 60_000);
  expect([await stored(), await redis.client.exists('test:live:t:default')]).toEqual([[], 0]);
  expect(await redis.client.xinfo('CONSUMERS', KEY, 'workers')).toEqual([expect.arrayContaining(['alive'])]);
});

test('a stream has a bound, however long the backlog', async () => {
  const { streams } = await begin();
  await streams.publish(
    TOPIC,
    Array.from({ length: 10_100 }, (_, i) => `${i}`),
  );
  expect(await streams.length(TOPIC)).toBe(10_000);
});
