import { readdirSync, readFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { ACTIONS } from '../../../src/api/audit-event.ts';
import { packagePath } from '../../../src/package.ts';
import { HOUR } from '../../../src/primitives/units.ts';
import { eventsOf, newLog } from '../../audit/sinks/blocks.ts';
import { sinkWith } from '../../audit/sinks/suite.ts';
import { serve } from '../../support/server.ts';
import { requireEnv } from '../kubectl.ts';
import { INTERVAL_SECONDS, PANELS, ROLL_UPS } from './expected-rows.ts';
import { allAuditEvents, newDatabase, newTopic } from './services.ts';

const readGrafanaFile = (path) => readFileSync(packagePath(`deploy/grafana/${path}`), 'utf8');
const panels = readdirSync(packagePath('deploy/grafana/dashboards')).flatMap(
  (name) => JSON.parse(readGrafanaFile(`dashboards/${name}`)).panels,
);

/** Expands a query's macros as Grafana's ClickHouse plugin does. */
function expandMacros(sql, from, to) {
  const [start, end] = [from, to].map((ms) => `toDateTime(${Math.floor(ms / 1000)})`);
  const [startMs, endMs] = [from, to].map((ms) => `fromUnixTimestamp64Milli(${ms})`);
  return sql
    .replace(/\$__timeFilter\((\w+)\)/g, `$1 >= ${start} AND $1 <= ${end}`)
    .replace(/\$__timeFilter_ms\((\w+)\)/g, `$1 >= ${startMs} AND $1 <= ${endMs}`)
    .replace(
      /\$__timeInterval\((\w+)\)/g,
      `toStartOfInterval(toDateTime($1), INTERVAL ${INTERVAL_SECONDS} second)`,
    )
    .replace('$__fromTime', start)
    .replace('$__toTime', end);
}

/** Expects the same rows in any order. Numbers may differ by the rounding that comes from the order of addition. */
function expectRows(rows, wanted, name) {
  const roughly = (value) =>
    typeof value === 'number' && value !== 0 ? expect.closeTo(value, 12 - Math.log10(value)) : value;
  const matchers = wanted.map((row) =>
    Object.fromEntries(Object.entries(row).map(([column, value]) => [column, roughly(value)])),
  );
  expect(rows, name).toHaveLength(wanted.length);
  expect(rows, name).toEqual(expect.arrayContaining(matchers));
}

/** Checks every roll-up, and every panel for a range of whole hours. Returns the titles of the empty panels. */
async function expectAllRows(query, events, from, to) {
  for (const [view, figures] of Object.entries(ROLL_UPS))
    expectRows(await query(`SELECT * FROM ${view}`), figures(events), view);
  const shown = events.filter(({ timestamp }) => Date.parse(timestamp) >= from && Date.parse(timestamp) < to);
  const empty = [];
  for (const { title, targets } of panels) {
    const rows = await query(expandMacros(targets[0].rawSql, from, to - 1));
    expectRows(rows, PANELS[title](shown), title);
    if (rows.length === 0) empty.push(title);
  }
  return empty;
}

test('each panel has one query, of the shipped data source, and figures to check it by', () => {
  const [{ type, uid }] = parse(readGrafanaFile('provisioning/datasources/cofferdam.yaml')).datasources;
  expect(panels.map(({ title }) => title).sort()).toEqual(Object.keys(PANELS).sort());
  for (const panel of panels) expect(panel).toMatchObject({ datasource: { type, uid }, targets: [{}] });
});

test("with both routes at once, the figures are the ledger's", async () => {
  const topic = await newTopic({ partitions: 3 });
  const database = await newDatabase();
  await database.readFrom(topic.topic);
  await database.apply('roll-ups.sql');
  const { client, tenant, http } = await serve({ ...topic.settings, ...database.settings });
  const denied = `curl -s http://${requireEnv('TESTBED_PRIVATE_HOST')}/`;
  const specs = [
    { cmd: 'seq 300000 | sort -r | tail -1' },
    { cmd: 'exit 3', maxRetries: 1, retryOnFailure: true },
    { cmd: 'sleep 60', timeout: '300ms' },
    { cmd: `${denied}; ${denied}`, egress: { allow: ['public.test'] } },
  ];
  await http('GET', '/api/v1/tasks', { key: 'not-a-key' });
  await client.queues.pause('idle');
  for (const api of [client, await tenant('acme')])
    await api.submitAll(
      specs.map((spec) => ({ type: 'untrusted', ...spec })),
      { wait: '55s' },
    );

  const events = await allAuditEvents(client);
  await expect
    .poll(async () => (await client.auditLog.status()).sinks)
    .toMatchObject([{ lag: 0 }, { lag: 0 }]);
  await expect.poll(() => database.events('FINAL')).toEqual(events);
  const hour = Math.floor(Date.now() / HOUR) * HOUR;
  expect(await expectAllRows(database.query, events, hour - HOUR, hour + HOUR)).toEqual(['Images']);

  const usage = await database.query(`
    SELECT tenant_id AS tenant, toUnixTimestamp(hour) * 1000 AS at, executions AS count,
      cpu_seconds AS cpuSeconds, memory_seconds AS memorySeconds, cost_usd AS costUsd
    FROM tenant_usage_1h`);
  const { items } = await client.usage({ tenant: '*' });
  expectRows(
    usage,
    items.map(({ hour, ...figures }) => ({ at: Date.parse(hour), ...figures })),
    'usage',
  );
  expect(usage.some(({ costUsd }) => costUsd > 0)).toBe(true);
});

const oneOf = fc.constantFrom;
const figure = fc.option(fc.nat(1_000_000).map((thousandths) => thousandths / 1000));
const anyEvent = fc.record({
  action: fc.oneof(fc.constant('execute'), oneOf('provision', 'connect'), oneOf(...ACTIONS)),
  status: oneOf('success', 'failure', 'refused'),
  tenant_id: oneOf('acme', 'default'),
  actor: oneOf('a', 'b', 'c'),
  workload_type: oneOf('untrusted', 'email'),
  image_name: oneOf(null, 'python:3', 'node:22'),
  image_digest: oneOf(null, 'sha256:00', 'sha256:11'),
  isolation: oneOf(null, 'container', 'gvisor'),
  duration_ms: fc.nat(600_000),
  cpu_seconds: figure,
  cpu_usage_percent: figure,
  memory_usage_mb: figure,
  cost_estimate_usd: figure,
  network_bytes_in: fc.option(fc.nat(2 ** 30)),
  network_bytes_out: fc.option(fc.nat(2 ** 30)),
  details: fc.record({
    state: oneOf('completed', 'queued', 'dead'),
    reason: oneOf('exited', 'oom', 'timeout', 'lost'),
    host: oneOf('a.test', "b'.test"),
    port: oneOf(80, 443),
    rule: oneOf('default'),
    count: fc.nat(9),
  }),
});

test('over hours and the end of a month, the figures stay right with doubled rows, and after merges', async () => {
  const { settings, apply, query, count } = await newDatabase();
  for (const file of ['table.sql', 'roll-ups.sql']) await apply(file);
  await query('SYSTEM STOP MERGES workload_audit');
  const start = Date.parse('2026-01-31T22:00:00Z');
  const notes = fc
    .sample(fc.noBias(anyEvent), { seed: 1, numRuns: 1440 })
    .map((note, i) => ({ ...note, timestamp: new Date(start + i * 10_000).toISOString() }));
  const { block } = newLog();
  const blocks = [100, 107, 700, 703, 1440].map((end, i, ends) => block(...notes.slice(ends[i - 1], end)));
  const stored = blocks.toSpliced(3, 1);
  const sink = await sinkWith(settings);
  for (const one of stored) await sink.write([one]);
  // This duplicates some rows, as two inserts at the same moment would.
  await query('INSERT INTO workload_audit SELECT * FROM workload_audit WHERE sequence % 3 = 0');
  const events = eventsOf(stored);
  expect(await count()).toBeGreaterThan(events.length);
  expect(await expectAllRows(query, events, start + HOUR, start + 3 * HOUR)).toEqual([]);

  await query('SYSTEM START MERGES workload_audit');
  await query('OPTIMIZE TABLE workload_audit FINAL');
  expect(await count()).toBe(events.length);
  expect(await expectAllRows(query, events, start + HOUR, start + 3 * HOUR)).toEqual([]);
});
