import { createHash, randomBytes } from 'node:crypto';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { canonical } from '../../../src/api/canonical.ts';
import { MiB } from '../../../src/primitives/units.ts';
import { newLog } from '../../audit/sinks/blocks.ts';
import { sinkWith } from '../../audit/sinks/suite.ts';
import { cliUser } from '../../support/cli.ts';
import { scratchDir } from '../../support/scratch.ts';
import { testbed } from '../kubectl.ts';
import { allAuditEvents, newDatabase, newTopic } from './services.ts';

const LARGE_SPEC = { type: 'job', metadata: { text: 'x'.repeat(16_000) } };
const digests = (events) =>
  events.map((event) => createHash('sha256').update(canonical(event)).digest('hex'));

async function withFault(fault, service, meanwhile) {
  await testbed(fault, service);
  try {
    return await meanwhile();
  } finally {
    await testbed(fault === 'pause' ? 'resume' : 'start', service);
  }
}

async function complete(client, specs) {
  const tasks = await client.submitAll(specs, { wait: '55s' });
  expect(tasks.map(({ state }) => state)).toEqual(specs.map(() => 'completed'));
  return tasks;
}

/** Keeps tasks coming until the function that it returns is called. */
function keepBusy(client) {
  let isOver = false;
  const load = (async () => {
    for (; !isOver; await sleep(100))
      await complete(client, [{ type: 'trusted', cmd: ['true'] }, ...Array(4).fill({ type: 'job' })]);
  })();
  load.catch(() => {});
  const stop = () => {
    isOver = true;
    return load;
  };
  onTestFinished(() => stop().catch(() => {}));
  return stop;
}

/** Measures the server's memory. It takes the lowest of a few samples, to leave out batches that are in flight. */
async function footprint(client) {
  const samples = [];
  while (samples.length < 5) samples.push((await complete(client, [{ type: 'footprint' }]))[0].result.value);
  return Math.min(...samples);
}

test("through stalls and kills, tasks complete in flat memory, and each route ends with the ledger's events", async () => {
  const topic = await newTopic({ partitions: 3 });
  const direct = await newDatabase();
  const routed = await newDatabase();
  await routed.readFrom(topic.topic);
  const files = scratchDir();
  const { serve, json } = cliUser();
  const { client, url } = await serve(
    {
      CLICKHOUSE_URL: direct.settings.clickhouse.url,
      KAFKA_BROKERS: topic.settings.kafka.brokers.join(),
      COFFERDAM_KAFKA_TOPIC: topic.topic,
      COFFERDAM_AUDIT_FILE_PATH: join(files, 'audit.jsonl'),
      COFFERDAM_AUDIT_FILE_SIZE: '48Mi',
      COFFERDAM_AUDIT_SINK_TIMEOUT: '3s',
      COFFERDAM_HEALTH_INTERVAL: '200ms',
      CIRCUIT_BREAKER_TIMEOUT: '500ms',
      NODE_OPTIONS: '--expose-gc',
    },
    { args: ['--handlers', join(import.meta.dirname, 'handlers.js')] },
  );
  const fileSinkBytes = () =>
    readdirSync(files).reduce((sum, name) => sum + statSync(join(files, name)).size, 0);
  const health = async () => (await fetch(`${url}/health`)).json();
  const status = () => client.auditLog.status();
  const shipped = async (name) => {
    const { checkpoint, sinks } = await status();
    return checkpoint.last - sinks.find((sink) => sink.name === name).lag;
  };
  async function caughtUp() {
    const { last } = (await status()).checkpoint;
    for (const name of ['file', 'clickhouse', 'kafka'])
      await expect.poll(() => shipped(name)).toBeGreaterThanOrEqual(last);
    await expect.poll(health).toMatchObject({ status: 'healthy' });
  }

  const stopLoad = keepBusy(client);
  await complete(client, Array(100).fill(LARGE_SPEC));
  await expect.poll(status).toHaveProperty('checkpoint.last');
  await caughtUp();
  const before = await footprint(client);

  // A killed ClickHouse gets its partitions back only after 45 seconds, so the stalls are tested during that wait.
  for (const [fault, service] of [
    ['stop', 'kafka'],
    ['stop', 'clickhouse'],
    ['pause', 'clickhouse'],
    ['pause', 'kafka'],
  ]) {
    await withFault(fault, service, async () => {
      await expect
        .poll(health)
        .toMatchObject({ status: 'degraded', dependencies: { [`sink:${service}`]: { status: 'degraded' } } });
      const bytesBefore = await vi.waitFor(fileSinkBytes);
      for (let i = 0; i < 6; i++) await complete(client, Array(100).fill(LARGE_SPEC));
      // The file sink goes on, and shows how much the other has yet to ship.
      await expect.poll(fileSinkBytes).toBeGreaterThan(bytesBefore + 18 * MiB);
      await expect.poll(() => footprint(client)).toBeLessThan(before + 10 * MiB);
      expect((await status()).sinks.find(({ name }) => name === service).lag).toBeGreaterThan(1200);
    });
    await caughtUp();
  }

  await stopLoad();
  const events = await allAuditEvents(client);
  for (const database of [direct, routed]) {
    await expect.poll(() => database.count('FINAL')).toBe(events.length);
    expect(digests(await database.events('FINAL'))).toEqual(digests(events));
  }

  await caughtUp();
  const [current, ...rotated] = readdirSync(files).sort();
  let next = 1;
  for (const name of [...rotated, current]) {
    const verified = await json('audit', 'verify', '--partial', join(files, name));
    expect(verified).toMatchObject({ ok: true, first: next });
    next = verified.last + 1;
  }
  expect([rotated.length > 0, next - 1]).toEqual([true, events.length]);
});

const sockets = () => process.getActiveResourcesInfo().filter((kind) => kind === 'TCPSocketWrap').length;
const DESTINATIONS = { clickhouse: newDatabase, kafka: () => newTopic({ partitions: 1 }) };

test.each(['clickhouse', 'kafka'])(
  'a frozen %s keeps no socket past a deadline or a close',
  async (service) => {
    const sink = await sinkWith((await DESTINATIONS[service]()).settings);
    const { block, blocks } = newLog();
    await sink.write(blocks(1));
    await withFault('pause', service, async () => {
      const moreThanTheKernelBuffers = block({ error: randomBytes(8 * MiB).toString('base64') });
      for (const one of [moreThanTheKernelBuffers, ...blocks(5)])
        await expect(sink.write([one], AbortSignal.timeout(100))).rejects.toHaveProperty(
          'name',
          'TimeoutError',
        );
      await expect.poll(sockets).toBe(0);

      const cutOff = expect(sink.write(blocks(1))).rejects.toThrow(/^(ClickHouse|Kafka) at /);
      await expect.poll(sockets).toBe(1);
      await sink.close();
      await cutOff;
      await expect.poll(sockets).toBe(0);
    });
  },
);
