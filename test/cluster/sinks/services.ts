/** The test bed's ClickHouse and Kafka, with a database or a topic for each test. */
import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { createClient } from '@clickhouse/client';
import { Admin, Consumer, stringDeserializers } from '@platformatic/kafka';
import { onTestFinished } from 'vitest';
import { packagePath } from '../../../src/package.ts';
import { requireEnv } from '../kubectl.ts';

export const run = promisify(execFile);
const uniqueName = () => `test_${randomUUID().replaceAll('-', '')}`;

export async function newDatabase() {
  const name = uniqueName();
  const url = new URL(name, requireEnv('CLICKHOUSE_URL')).href;
  await sql(requireEnv('CLICKHOUSE_URL'), `CREATE DATABASE ${name}`);
  onTestFinished(() => sql(requireEnv('CLICKHOUSE_URL'), `DROP DATABASE ${name} SYNC`));
  const query = (text) => sql(url, text);

  /** Runs one of the SQL files in deploy/clickhouse, with the values that its user would edit replaced. */
  async function apply(file, edits = {}) {
    const text = Object.entries(edits).reduce(
      (edited, [shipped, own]) => edited.replace(`'${shipped}'`, `'${own}'`),
      readFileSync(packagePath(`deploy/clickhouse/${file}`), 'utf8'),
    );
    for (const statement of text.split(';\n').filter(Boolean)) await query(statement);
  }

  async function readFrom(topic) {
    await apply('table.sql');
    const brokers = requireEnv('KAFKA_BROKERS');
    await apply('kafka.sql', { 'kafka:9092': brokers, 'audit-logs': topic, 'clickhouse-audit-logs': name });
  }

  const events = async (modifier = '') =>
    (await query(`SELECT * FROM workload_audit ${modifier} ORDER BY sequence`)).map(eventOf);
  const count = async (modifier = '') =>
    (await query(`SELECT count() AS rows FROM workload_audit ${modifier}`))[0].rows;
  return { settings: { clickhouse: { url } }, query, apply, readFrom, events, count };
}

async function sql(url, query) {
  const client = createClient({
    url,
    request_timeout: 60_000,
    clickhouse_settings: { date_time_output_format: 'iso', output_format_json_quote_64bit_integers: 0 },
  });
  try {
    if (!/^\s*(SELECT|WITH)/.test(query)) return await client.command({ query });
    return await (await client.query({ query, format: 'JSONEachRow' })).json();
  } finally {
    await client.close();
  }
}

const eventOf = ({ omitted, spec_snapshot, metadata, details, ...row }) => ({
  ...row,
  spec_snapshot: JSON.parse(spec_snapshot),
  metadata: JSON.parse(metadata),
  details: JSON.parse(details),
  ...(omitted.length > 0 && { omitted }),
});

export const kafkaClient = () => ({
  clientId: 'test',
  bootstrapBrokers: requireEnv('KAFKA_BROKERS').split(','),
});

export async function withClient(client, use) {
  try {
    return await use(client);
  } finally {
    await client.close();
  }
}

/** Picks a new topic. Without `options` the topic is not created, so that the sink has to create it. */
export async function newTopic(options = undefined) {
  const topic = uniqueName();
  const admin = (use) => withClient(new Admin(kafkaClient()), use);
  if (options) await admin((client) => client.createTopics({ topics: [topic], replicas: 1, ...options }));
  onTestFinished(() => admin((client) => client.deleteTopics({ topics: [topic] })));

  const messages = () =>
    withClient(
      new Consumer({ ...kafkaClient(), groupId: uniqueName(), deserializers: stringDeserializers }),
      async (consumer) => {
        const ends = (await consumer.listOffsets({ topics: [topic] })).get(topic);
        const count = Number(ends.reduce((sum, end) => sum + end));
        const stream = await consumer.consume({ topics: [topic], mode: 'earliest', maxWaitTime: 50 });
        const read = [];
        for await (const { key, partition, value } of stream)
          if (read.push({ key, partition, event: JSON.parse(value) }) === count) break;
        await stream.close();
        return read;
      },
    );
  return { settings: { kafka: { brokers: kafkaClient().bootstrapBrokers, topic } }, topic, messages };
}

/** Reads the audit events of all tenants from the ledger. */
export async function allAuditEvents(client, cursor = undefined) {
  const { items, nextCursor } = await client.audit({ tenant: '*', limit: 1000, cursor });
  return nextCursor ? [...items, ...(await allAuditEvents(client, nextCursor))] : items;
}

/** Makes a key and a certificate for loopback in the folder, and gives their paths. */
export async function createCertificate(cwd) {
  const line = `openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out cert.pem \
    -subj /CN=localhost -addext subjectAltName=DNS:localhost,IP:127.0.0.1 && cat key.pem cert.pem >both.pem`;
  await run('sh', ['-c', line], { cwd });
  return { cert: join(cwd, 'cert.pem'), key: join(cwd, 'key.pem') };
}
