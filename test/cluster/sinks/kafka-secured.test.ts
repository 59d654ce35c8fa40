import { readFileSync } from 'node:fs';
import { inspect } from 'node:util';
import { Consumer } from '@platformatic/kafka';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { newLog } from '../../audit/sinks/blocks.ts';
import { sinkWith } from '../../audit/sinks/suite.ts';
import { startSecuredBroker, USER } from './secured-broker.ts';
import { withClient } from './services.ts';

let broker = null;
const client = () => {
  const { brokers, cert, key } = broker.mutual;
  const tls = { ca: readFileSync(cert), cert: readFileSync(cert), key: readFileSync(key) };
  return new Consumer({ clientId: 'test', groupId: 'test', bootstrapBrokers: [brokers], tls });
};
const messageCount = () =>
  withClient(client(), async (consumer) => {
    await consumer.metadata({ topics: ['audit-logs'], autocreateTopics: true });
    return Number((await consumer.listOffsets({ topics: ['audit-logs'] })).get('audit-logs')[0]);
  });

beforeAll(async () => {
  broker = await startSecuredBroker();
  await vi.waitFor(messageCount, { timeout: 120_000, interval: 250 });
});
afterAll(() => broker?.remove());

test.each([
  ['sasl', { mechanism: 'PLAIN' }],
  ['sasl', { mechanism: 'scram-sha-256' }],
  ['sasl', {}],
  ['mutual', {}],
])('gets in by %s %j', async (listener, settings) => {
  const before = await messageCount();
  await (await sinkWith({ kafka: { ...broker[listener], ...settings } })).write(newLog().blocks(1, 3));
  expect(await messageCount()).toBeGreaterThanOrEqual(before + 3);
});

test.each([
  ['a wrong password', 'sasl', { password: `${USER.password}?` }, /SASL Authentication failed/i],
  ['a wrong plain password', 'sasl', { password: `${USER.password}?`, mechanism: 'PLAIN' }, /SASL Auth/i],
  ['no user', 'sasl', { username: undefined, password: undefined }, /TLS and SASL/],
  ['a broker that it does not trust', 'sasl', { ca: undefined }, /self.signed certificate/],
  ['no TLS', 'sasl', { tls: false, ca: undefined }, /TLS and SASL/],
  ['no certificate', 'mutual', { cert: undefined, key: undefined }, /certificate|TLS and SASL/],
])('with %s it says why it cannot write, and shows no password', async (_, listener, settings, reason) => {
  const sink = await sinkWith({ kafka: { ...broker[listener], ...settings } });
  const error = await sink.write(newLog().blocks(1)).catch((thrown) => thrown);
  expect(error.message).toMatch(reason);
  expect(inspect(error, { depth: null })).not.toContain(USER.password);
});
