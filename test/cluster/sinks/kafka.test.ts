import { randomBytes } from 'node:crypto';
import { Producer } from '@platformatic/kafka';
import { describe, expect, test } from 'vitest';
import { bySequence, eventsOf, newLog } from '../../audit/sinks/blocks.ts';
import { sinkSuite, sinkWith } from '../../audit/sinks/suite.ts';
import { kafkaClient, newDatabase, newTopic, withClient } from './services.ts';

const noise = (bytes) => randomBytes(bytes).toString('base64');
/** Drops duplicate events, as a consumer must, since a message may be delivered twice. */
const distinct = (messages) =>
  bySequence([...new Map(messages.map(({ event }) => [event.event_id, event])).values()]);

describe('the topic', () => {
  sinkSuite(async () => {
    const { settings, messages } = await newTopic({ partitions: 3 });
    return { settings, read: async () => distinct(await messages()) };
  });

  test('is made if it is missing', async () => {
    const { settings, messages } = await newTopic();
    const sink = await sinkWith(settings);
    const all = newLog().blocks(1);
    await expect.poll(() => sink.write(all)).toBeUndefined();
    expect(distinct(await messages())).toEqual(eventsOf(all));
  });

  test("has a workload's events under its id, in one partition and in order", async () => {
    const { settings, messages } = await newTopic({ partitions: 3 });
    const all = newLog().blocks(2, 1000);
    await (await sinkWith(settings)).write(all);
    const read = await messages();
    expect(new Set(read.map(({ partition }) => partition)).size).toBeGreaterThan(1);
    for (const id of new Set(eventsOf(all).map((event) => event.workload_id))) {
      const own = read.filter(({ key }) => key === id);
      expect(new Set(own.map(({ partition }) => partition)).size).toBe(1);
      expect(own.map(({ event }) => event)).toEqual(
        eventsOf(all).filter((event) => event.workload_id === id),
      );
    }
  });

  test('with a low limit gets smaller requests, and loses only the fields that cannot fit', async () => {
    const configs = [{ name: 'max.message.bytes', value: '10000' }];
    const { settings, messages } = await newTopic({ partitions: 1, configs });
    const long = { spec_snapshot: { cmd: noise(30_000) }, metadata: { a: noise(12_000) }, details: { a: 1 } };
    const all = [newLog().block(...Array.from({ length: 20 }, () => ({ error: noise(2000) })), long, {})];
    await (await sinkWith(settings)).write(all);
    const cut = { spec_snapshot: null, metadata: null, omitted: ['spec_snapshot', 'metadata'] };
    expect((await messages()).map(({ event }) => event)).toEqual(
      eventsOf(all).map((event) => (event.spec_snapshot ? { ...event, ...cut } : event)),
    );
  });
});

describe('the route into ClickHouse', () => {
  async function route() {
    const topic = await newTopic({ partitions: 3 });
    const database = await newDatabase();
    await database.readFrom(topic.topic);
    await database.query('SYSTEM STOP MERGES workload_audit');
    return { ...database, ...topic, direct: database.settings, read: () => database.events() };
  }

  sinkSuite(route);

  test('leaves out what came directly, and the other way round', async () => {
    const { settings, direct, read } = await route();
    const kafka = await sinkWith(settings);
    const clickhouse = await sinkWith(direct);
    const all = newLog().blocks(9);
    await clickhouse.write(all.slice(0, 3));
    await kafka.write(all.slice(0, 6));
    await expect.poll(read).toEqual(eventsOf(all.slice(0, 6)));
    await clickhouse.write(all);
    expect(await read()).toEqual(eventsOf(all));
  });

  test('is held up by neither junk nor an event that is too large for the broker', async () => {
    const { settings, topic, query, read } = await route();
    const junk = ['not JSON', '{"event_id":"x","timestamp":"never"}', '{"hello":1}'];
    await withClient(new Producer(kafkaClient()), (producer) =>
      producer.send({ messages: junk.map((text) => ({ topic, partition: 0, value: Buffer.from(text) })) }),
    );
    const block = newLog().block({ spec_snapshot: { cmd: noise(1_500_000) } }, { workload_id: null });
    await (await sinkWith(settings)).write([block]);
    const [long, next] = block.events;
    await expect.poll(read).toEqual([{ ...long, spec_snapshot: null, omitted: ['spec_snapshot'] }, next]);
    await expect
      .poll(() => query('SELECT offset, error, message FROM workload_audit_rejects ORDER BY offset'))
      .toMatchObject([
        { message: junk[0] },
        { message: junk[1] },
        { offset: 2, error: 'It has no event_id' },
      ]);
  });
});
