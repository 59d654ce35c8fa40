import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { pipeline } from 'node:stream';
import { createServer } from 'node:tls';
import { expect, onTestFinished, test } from 'vitest';
import { AUDIT_FIELDS } from '../../../src/api/audit-event.ts';
import { eventsOf, newLog } from '../../audit/sinks/blocks.ts';
import { sinkSuite, sinkWith } from '../../audit/sinks/suite.ts';
import { scratchDir } from '../../support/scratch.ts';
import { createCertificate, newDatabase } from './services.ts';

sinkSuite(async () => {
  const { settings, events } = await newDatabase();
  return { settings, read: () => events('FINAL') };
});

test('makes the table, with a column for each field and a partition for each month', async () => {
  const { settings, query } = await newDatabase();
  await (await sinkWith(settings)).write(newLog().blocks(10));
  const ours = "database = currentDatabase() AND table = 'workload_audit'";
  const columns = await query(`SELECT name FROM system.columns WHERE ${ours} ORDER BY position`);
  expect(columns.map(({ name }) => name)).toEqual([...AUDIT_FIELDS, 'omitted']);
  expect(await query(`SELECT DISTINCT partition FROM system.parts WHERE ${ours} ORDER BY 1`)).toEqual([
    { partition: '202601' },
    { partition: '202602' },
  ]);
});

test('a replay adds no row, even before any merge, and fills in what is missing', async () => {
  const { settings, apply, query, events } = await newDatabase();
  await apply('table.sql');
  await query('SYSTEM STOP MERGES workload_audit');
  const sink = await sinkWith(settings);
  const all = newLog().blocks(10);
  for (const batch of [all.slice(0, 3), all.slice(6, 8), all.slice(1, 2), all]) await sink.write(batch);
  expect(await events()).toEqual(eventsOf(all));
});

test('says why it cannot write, and shows no password', async () => {
  const { settings } = await newDatabase();
  const url = Object.assign(new URL(settings.clickhouse.url), { username: 'user', password: 'hunter2' });
  url.pathname = 'no_such_database';
  const sink = await sinkWith({ clickhouse: { url: url.href } });
  const { message } = await sink.write(newLog().blocks(1)).catch((error) => error);
  expect(message).toMatch(new RegExp(`^ClickHouse at ${url.host}: Database no_such_database does not exist`));
  expect(message).not.toContain('hunter2');
});

test('writes through a TLS proxy only if it trusts its certificate', async () => {
  const { settings, events } = await newDatabase();
  const { hostname, port, pathname } = new URL(settings.clickhouse.url);
  const { cert, key } = await createCertificate(scratchDir());
  const proxy = createServer({ cert: readFileSync(cert), key: readFileSync(key) }, (near) =>
    pipeline(near, connect(Number(port), hostname), near, () => {}),
  );
  onTestFinished(() => proxy.close());
  await once(proxy.listen(0, '127.0.0.1'), 'listening');

  const url = `https://127.0.0.1:${proxy.address().port}${pathname}`;
  const all = newLog().blocks(1);
  await expect((await sinkWith({ clickhouse: { url } })).write(all)).rejects.toThrow(/self.signed/);
  await (await sinkWith({ clickhouse: { url, ca: cert } })).write(all);
  expect(await events()).toEqual(eventsOf(all));
});
