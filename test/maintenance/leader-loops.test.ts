import { expect, test } from 'vitest';
import { nextFireTime } from '../../src/api/cron.ts';
import { startPlane } from '../support/plane.ts';
import { processesRunning, uniqueSleep } from '../support/processes.ts';

test('a schedule fires each slot once with two workers, and goes on when its leader leaves', async () => {
  const first = await startPlane({ claimLease: '1.5s' });
  const second = await startPlane({ claimLease: '1.5s', dataDir: first.config.dataDir });
  const fired = [];
  for (const { plane } of [first, second])
    plane.register('tick', (payload, { id }) => void fired.push(`${id} ${payload}`));
  await second.plane.schedules.set({
    id: 'clock',
    cron: '* * * * * *',
    task: { type: 'tick', payload: 'p' },
  });
  await expect.poll(() => fired.length).toBeGreaterThanOrEqual(2);
  await first.system.drain(10_000);
  const before = fired.length;
  await expect.poll(() => fired.length).toBeGreaterThan(before + 1);

  expect(new Set(fired).size).toBe(fired.length);
  expect(fired[0]).toMatch(/^clock@\d{4}-.*:\d\dZ p$/);
  expect(await second.plane.schedules.delete('clock')).toMatchObject({
    type: 'tick',
    lastAt: expect.any(String),
  });
  expect((await second.plane.schedules.list()).items).toEqual([]);
});

test.each([
  [{ cron: 'daily' }, /^cron: "daily" is not a pattern/],
  [{ cron: '0 0 30 2 *' }, /^cron: .* names no time to come/],
  [{ timezone: 'Mars/Olympus' }, /^timezone: must be a time zone/],
  [{ task: { type: 'trusted', cmd: 'true', id: 'x' } }, /^task.id: is for the schedule/],
  [{ task: { type: 'trusted', cdm: 'true' } }, /^task.cdm: is not a known field/],
])('a schedule with %j is refused', async (fields, message) => {
  const { plane } = await startPlane();
  await expect(
    plane.schedules.set({ id: 's', cron: '@daily', task: { type: 'trusted', cmd: 'true' }, ...fields }),
  ).rejects.toThrow(message);
});

const ZONES = ['America/New_York', 'Europe/London', 'Europe/Berlin', 'Australia/Lord_Howe'];
test.each(ZONES.flatMap((zone) => ['30 1 * * *', '30 2 * * *', '0 12 * * *'].map((cron) => [zone, cron])))(
  'in %s, "%s" runs once on each day of a year, however late each run is fired',
  (timezone, cron) => {
    const dayOf = new Intl.DateTimeFormat('en-CA', { timeZone: timezone }).format;
    for (const lateness of [0, 45 * 60_000]) {
      const days = [];
      for (let at = Date.UTC(2026, 1, 20); days.length < 270; at += lateness) {
        at = nextFireTime({ cron, timezone }, at);
        days.push(Date.parse(dayOf(at)) / 86_400_000);
      }
      expect(days).toEqual(days.map((_, i) => days[0] + i));
    }
  },
);

test('a task with a lease lives while its heartbeats come, and is torn down when they stop', async () => {
  const { plane, seen } = await startPlane();
  const sleep = uniqueSleep();
  const lease = { type: 'untrusted', lease: '2s' };
  await plane.submitAll([
    { ...lease, id: 'kept', cmd: 'sleep 50' },
    { ...lease, id: 'left', cmd: sleep },
  ]);
  await seen({ event: 'task.started', id: 'left' });
  await expect
    .poll(() => plane.heartbeat('kept').then(() => plane.get('left')))
    .toMatchObject({ state: 'failed', attempt: 1, result: { reason: 'lease_expired' } });
  expect([(await plane.heartbeat('kept')).state, processesRunning(sleep)]).toEqual(['running', []]);
});

test('a box that the ledger does not know is removed', async () => {
  const { system } = await startPlane({ claimLease: '500ms' });
  const [, runtime] = system.machine.runtimes;
  const { init } = await runtime.provision({ name: '999-1', resources: {} }, new AbortController().signal);
  expect(await init.closed).toBeInstanceOf(Error);
  await expect.poll(runtime.list).toEqual([]);
});

test('an ended task is deleted after the retention', async () => {
  const { plane, run } = await startPlane({ retention: '1s' });
  plane.register('job', () => {});
  expect((await run('job')).state).toBe('completed');
  await expect.poll(async () => (await plane.list()).items).toEqual([]);
});
