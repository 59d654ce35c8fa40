import { expect, test } from 'vitest';
import { loadConfig } from '../../../src/settings/config.ts';
import { sinksFor } from '../../../src/wiring/sinks.ts';

const sinksOf = async (env) => sinksFor(await loadConfig({ given: {}, isServer: true, env }));

test('a sink is off until it is given somewhere to write', async () => {
  expect([...(await sinksOf({})).keys()]).toEqual([]);
  const sinks = await sinksOf({
    COFFERDAM_AUDIT_FILE_PATH: 'audit.jsonl',
    CLICKHOUSE_URL: 'http://user:p%40ss@127.0.0.1:8123/audit',
    KAFKA_BROKERS: '127.0.0.1:9092, [::1]:9092,localhost',
  });
  expect([...sinks.keys()]).toEqual(['file', 'clickhouse', 'kafka']);
  await Promise.all([...sinks.values()].map((sink) => sink.close()));
});

const SECURE = { KAFKA_BROKERS: '127.0.0.1:9092', COFFERDAM_KAFKA_TLS: 'true' };

test.each([
  [{ CLICKHOUSE_URL: 'tcp://user:hunter2@127.0.0.1:9000' }, 'CLICKHOUSE_URL: must be a URL such as http://'],
  [{ CLICKHOUSE_URL: 'http://user:hunter2%@127.0.0.1' }, 'percent-encoded'],
  [{ CLICKHOUSE_URL: 'http://user:1/hunter2@127.0.0.1' }, 'percent-encoded'],
  [{ CLICKHOUSE_URL: 'http://127.0.0.1?password=hunter2' }, 'CLICKHOUSE_URL: must be a URL such as http://'],
  [{ CLICKHOUSE_URL: 'http://127.0.0.1', COFFERDAM_CLICKHOUSE_CA: 'ca.pem' }, 'CA: needs an https:// URL'],
  [{ KAFKA_BROKERS: 'SASL_SSL://user:hunter2@127.0.0.1:9092' }, 'KAFKA_BROKERS: must be host:port'],
  [{ KAFKA_BROKERS: '127.0.0.1:99999' }, 'KAFKA_BROKERS: must be host:port'],
  [{ KAFKA_BROKERS: ',' }, 'KAFKA_BROKERS: must name a broker'],
  [{ COFFERDAM_KAFKA_TOPIC: 'audit logs' }, 'COFFERDAM_KAFKA_TOPIC: must be letters'],
  [{ COFFERDAM_KAFKA_PASSWORD: 'hunter2' }, 'COFFERDAM_KAFKA_PASSWORD: needs kafka.username'],
  [{ COFFERDAM_KAFKA_CA: 'ca.pem' }, 'COFFERDAM_KAFKA_CA: needs kafka.tls'],
  [{ COFFERDAM_KAFKA_MECHANISM: 'gssapi' }, 'must be one of PLAIN, SCRAM-SHA-256, SCRAM-SHA-512'],
  [{ ...SECURE, COFFERDAM_KAFKA_CA: 'missing.pem' }, 'COFFERDAM_KAFKA_CA: ENOENT'],
  [{ ...SECURE, COFFERDAM_KAFKA_CERT: 'package.json', COFFERDAM_KAFKA_KEY: 'package.json' }, 'holds no PEM'],
])('%j stops the start, and shows no password', async (env, reason) => {
  const { message } = await sinksOf(env).catch((error) => error);
  expect(message).toContain(reason);
  expect(message).not.toContain('hunter2');
});
