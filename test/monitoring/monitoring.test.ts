import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { describe, expect, test } from 'vitest';
import { Events } from '../../src/monitoring/events.ts';
import { assessHealth, penalizeLateHeartbeat } from '../../src/monitoring/health/score.ts';
import { packagePath } from '../../src/package.ts';
import { failingHandler, startPlane } from '../support/plane.ts';
import { serve } from '../support/server.ts';
import { configWith } from '../support/system.ts';

const WAIT = { wait: '50s' };

describe('events', () => {
  test('are filtered, and a stuck or throwing listener harms nothing', async () => {
    const { plane, run, logged } = await startPlane();
    const heard = [];
    plane.on('task.*', () => new Promise(() => {}));
    plane.on('task.*', failingHandler('listener'));
    const stop = plane.on('task.*', ({ event }) => heard.push(event), { type: 'b' });
    for (const type of ['a', 'b']) plane.register(type, () => {});
    for (const type of ['a', 'b']) expect((await run(type)).state).toBe('completed');
    await expect.poll(() => heard).toEqual(['task.received', 'task.started', 'task.completed']);
    stop();
    await run('b');
    expect(heard).toHaveLength(3);
    expect(logged).toContainEqual(expect.objectContaining({ message: 'a listener failed' }));
    expect(() => plane.on('task.done', () => {})).toThrow(/must be one of/);
  });

  test('that a subscriber is too slow for are dropped and counted', async () => {
    const events = new Events();
    const subscription = events.subscribe(() => true)[Symbol.asyncIterator]();
    const emit = () => events.emit({ event: 'queue.connection', connected: true });
    for (let i = 0; i < 10_007; i++) emit();
    for (let i = 0; i < 10_000; i++) await subscription.next();
    emit();
    expect((await subscription.next()).value.missed).toBe(7);
  });

  test('tell of a backlog, and of its end', async () => {
    const { plane, submitMany, seen, names } = await startPlane({ health: { backlog: 2 } });
    plane.register('job', () => {}, { slots: 0 });
    await submitMany(3, { type: 'job', queue: 'q' });
    await seen({ event: 'queue.backlog', queue: 'q', depth: 3 });
    await plane.workers.resize('job', { slots: 1 });
    await seen({ event: 'queue.empty', queue: 'q' });
    expect(names('queue.backlog')).toHaveLength(1);
  });

  test("that stream to a tenant are only those of its own tasks, and an admin also gets the worker's", async () => {
    const { client, tenant } = await serve({}, (plane) => plane.register('job', () => 'é'));
    const a = await tenant('a', { types: ['job'] });
    const b = await tenant('b', { types: ['job'] });
    const ofTenant = await a.events();
    const ofAdmin = await client.events({ events: ['task.*', 'queue.empty'] });
    await b.submit({ id: 'theirs', type: 'job' }, WAIT);
    for await (const event of ofAdmin) {
      expect(event.event).toBe('queue.empty');
      break;
    }
    await a.submit({ id: 'mine', type: 'job' });
    const heard = [];
    for await (const event of ofTenant) if (heard.push(event) === 3) break;
    expect(heard).toMatchObject([
      { id: 'mine' },
      { id: 'mine' },
      { event: 'task.completed', result: { value: 'é' } },
    ]);
  });
});

describe("a worker's health", () => {
  test('loses the stated points for each problem', async () => {
    const limits = await configWith();
    const fine = { failuresInARow: 4, calls: 100, failureRate: 0.3, meanMs: 1, memory: 0.5, cpu: 0.5 };
    const problems = [
      {},
      { failuresInARow: 5 },
      { failureRate: 0.31 },
      { memory: 0.9 },
      { cpu: 1 },
      { meanMs: 1e6 },
    ];
    expect(problems.map((problem) => assessHealth({ ...fine, ...problem }, limits).score)).toEqual([
      1, 0.6, 0.7, 0.9, 0.9, 0.9,
    ]);
    const worst = assessHealth(Object.assign({ ...fine }, ...problems), limits);
    expect([
      penalizeLateHeartbeat(assessHealth(fine, limits), 121_000, limits).score,
      penalizeLateHeartbeat(worst, 121_000, limits).score,
    ]).toEqual([0.7, 0]);
  });

  test('loses what the operator says that a problem costs', async () => {
    const { plane, submitMany, seen } = await startPlane({
      health: { memory: 1, cpu: 1 },
      penalty: { failuresInARow: 0.75, failureRate: 0 },
    });
    plane.register('bad', failingHandler());
    await submitMany(5, { type: 'bad', maxRetries: 0 }, WAIT);
    await seen({ event: 'worker.unhealthy', score: 0.25 });
  });

  test('falls and rises again, with an event each way', async () => {
    const { plane, submitMany, seen, names } = await startPlane({ health: { memory: 1, cpu: 1 } });
    plane.register('bad', failingHandler());
    plane.register('good', () => {});
    await submitMany(5, { type: 'bad', maxRetries: 0 }, WAIT);
    await seen({ event: 'worker.unhealthy' });
    await submitMany(1, { type: 'good' }, WAIT);
    await seen({ event: 'worker.healthy' });
    expect(names('worker.').filter((name) => name.includes('healthy'))).toHaveLength(2);
  });
});

test('without the ledger /health is critical but 200, /ready is 503, and both recover by themselves', async () => {
  const { http, config, logged } = await serve({ health: { interval: '20ms' } });
  const probe = async () => {
    const health = await http('GET', '/health', { key: '' });
    const ready = await http('GET', '/ready', { key: '' });
    return { codes: [health.status, ready.status], ...(await health.json()) };
  };
  const ledger = { status: 'healthy', criticality: 'critical', message: 'ok' };
  await expect.poll(probe).toMatchObject({
    codes: [200, 200],
    status: 'healthy',
    dependencies: { ledger, 'runtime:bubblewrap': ledger },
  });

  const jam = new Sqlite(join(config.dataDir, 'ledger.db')).exec('BEGIN IMMEDIATE');
  await expect.poll(probe).toMatchObject({ codes: [200, 503], status: 'critical' });
  jam.close();
  await expect.poll(probe).toMatchObject({ codes: [200, 200], status: 'healthy' });
  expect(logged.filter((line) => /a dependency is (down|back)/.test(line))).toHaveLength(2);
});

describe('Prometheus', () => {
  const promtool = (args, input = '') => execFileSync('promtool', args, { input, encoding: 'utf8' });

  test('accepts the metrics, which count right, bound their labels, and are all that the alerts use', async () => {
    const { client, http } = await serve({ breaker: { threshold: 1 } }, (plane) => {
      plane.register('good', () => {});
      plane.register('bad', failingHandler(), { service: 'smtp' });
    });
    await client.submit({ type: 'bad', maxRetries: 0 }, WAIT);
    await client.submit({ type: 'bad' });
    await client.submitAll(
      Array.from({ length: 80 }, (_, i) => ({ type: 'good', queue: `q${i}` })),
      WAIT,
    );

    const text = await (await http('GET', '/metrics', { key: '' })).text();
    promtool(['check', 'metrics'], text);
    expect(text.replaceAll('control_plane_', '').split('\n')).toEqual(
      expect.arrayContaining([
        'circuit_breaker_state{dependency="service:smtp"} 1',
        'task_failures_total{task_type="bad",queue="default",error_type="error"} 1',
        'tasks_processed_total{task_type="good",queue="other"} 31',
        'task_duration_seconds_count{task_type="good"} 80',
        'queue_depth{queue="default"} 1',
        'worker_pool_utilization{pool_name="untrusted"} 0',
        'active_tasks{task_type="bad"} 0',
      ]),
    );
    const rules = readFileSync(packagePath('deploy/prometheus/alerts.yaml'), 'utf8');
    for (const [name] of rules.matchAll(/control_plane_\w+/g))
      expect(text).toMatch(new RegExp(`^${name}[{ ]`, 'm'));
  });

  test('fires each alert past its threshold, and not at it', () => {
    expect(promtool(['test', 'rules', join(import.meta.dirname, 'alerts.test.yaml')])).toContain('SUCCESS');
  });
});
