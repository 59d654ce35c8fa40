/** One part fails or fills up, and the rest carry on. */
import { describe, expect, test, vi } from 'vitest';
import { DoNotRetry } from '../../src/index.ts';
import { failingHandler, manualHandler, startPlane } from '../support/plane.ts';

const WAIT = { wait: '55s' };
const states = (tasks) => new Set(tasks.map(({ state }) => state));
const breaker = async (plane, name) => (await plane.breakers.list()).items.find((item) => item.name === name);

describe("a service's breaker", () => {
  test('trips, costs waiting tasks no attempt, lets one probe through at a time, and recovers', async () => {
    const { plane, submitMany, seen, names, logged } = await startPlane({ breaker: { timeout: '50ms' } });
    const { handler, calls, entered } = manualHandler();
    plane.register('mail', handler, { service: 'smtp', slots: 5 });
    const tasks = await submitMany(12, { type: 'mail', maxRetries: 0 });
    await entered(5);
    for (const { reject } of calls) reject(new Error('down'));
    await seen({ event: 'breaker.half_open' });

    // A whole task of another type goes by each time, so the dispatcher has had its chance to start a second.
    plane.register('tick', () => {});
    const probe = async (number) => {
      const call = await entered(5 + number);
      await plane.submit({ type: 'tick' }, WAIT);
      expect(calls).toHaveLength(5 + number);
      return call;
    };
    (await probe(1)).reject(new Error('still down'));
    (await probe(2)).resolve();
    expect((await plane.list({ state: 'queued' })).items.map(({ attempt }) => attempt)).not.toContain(1);
    (await probe(3)).resolve();
    await entered(12);
    for (const { resolve } of calls) resolve();

    expect(await plane.get(tasks.at(-1).id, WAIT)).toMatchObject({ state: 'completed', attempt: 1 });
    const changes = ['opened', 'half_open', 'opened', 'half_open', 'closed'];
    expect(names('breaker.')).toEqual(changes.map((change) => `breaker.${change}`));
    expect(logged.filter(({ message }) => message === 'a breaker changed')).toHaveLength(changes.length);
  });

  test('holds the types that share it and no others, says so, and can be reset', async () => {
    const { plane, submitMany, run, waitsFor } = await startPlane({ health: { interval: '20ms' } });
    plane.register('mail', failingHandler(), { service: 'smtp' });
    plane.register('newsletter', () => 'sent', { service: 'smtp' });
    plane.register('sms', () => 'sent', { service: 'phone' });
    await submitMany(5, { type: 'mail', maxRetries: 0 }, WAIT);

    const held = await plane.submit({ type: 'newsletter' });
    expect(states(await submitMany(200, { type: 'sms' }, WAIT))).toEqual(new Set(['completed']));
    expect((await run('untrusted', { cmd: 'true' })).state).toBe('completed');
    await waitsFor(held.id, /breaker "service:smtp"/);
    await expect.poll(() => plane.health().status).toBe('degraded');

    await plane.breakers.reset('service:smtp');
    expect(await plane.get(held.id, WAIT)).toMatchObject({ state: 'completed', attempt: 1 });
    await expect.poll(() => plane.health().status).toBe('healthy');
    expect((await plane.audit({ action: 'breaker_reset' })).items).toHaveLength(1);
  });

  test("is not tripped by tasks' own faults", async () => {
    const { plane, submitMany } = await startPlane();
    plane.register('mail', () => Promise.reject(new DoNotRetry('no such address')), { service: 'smtp' });
    expect(states(await submitMany(50, { type: 'mail' }, WAIT))).toEqual(new Set(['failed']));
    expect(await breaker(plane, 'service:smtp')).toMatchObject({ state: 'closed', failures: 0 });
  });
});

test('a saturated type leaves another all of its slots, and is logged once', async () => {
  const { plane, submitMany, logged, names } = await startPlane();
  const stuck = manualHandler();
  const free = manualHandler();
  plane.register('stuck', stuck.handler, { slots: 2 });
  plane.register('free', free.handler, { slots: 8 });
  await submitMany(1000, { type: 'stuck', priority: 100 });
  await stuck.entered(2);
  await submitMany(8, { type: 'free' });
  await free.entered(8);

  const [{ pools }] = (await plane.workers.list()).items;
  expect(pools.find(({ type }) => type === 'stuck')).toMatchObject({
    active: 2,
    heldBy: 'a free slot in its pool',
  });
  expect(stuck.calls).toHaveLength(2);
  expect(logged.filter(({ message }) => message === 'a pool is full')).toMatchObject([{ type: 'stuck' }]);
  expect(names('queue.high_load')).toHaveLength(1);
});

test.each([0, 1, 3])(
  'a task with maxRetries %i is started exactly once more than that',
  async (maxRetries) => {
    const { plane, run, names } = await startPlane();
    const attempts = [];
    plane.register('flaky', (_, { attempt }) => attempts.push(attempt) && failingHandler()());
    expect(await run('flaky', { maxRetries })).toMatchObject({
      state: 'dead',
      result: { reason: 'error', error: 'down' },
    });
    expect(attempts).toEqual([1, 2, 3, 4].slice(0, maxRetries + 1));
    await expect.poll(() => names('task.').at(-1)).toBe('task.failed');
    expect(names('task.retrying')).toHaveLength(maxRetries);
  },
);

test('a thousand failing workloads trip nothing, and leave the worker healthy', async () => {
  const { plane, submitMany, names } = await startPlane();
  const failed = await Promise.all([
    submitMany(900, { type: 'trusted', cmd: ['false'] }, WAIT),
    submitMany(80, { type: 'untrusted', cmd: ['no-such-command'] }, WAIT),
    submitMany(20, { type: 'untrusted', cmd: ['sleep', '9'], timeout: '1ms' }, WAIT),
  ]);
  expect(states(failed.flat())).toEqual(new Set(['failed']));
  expect([...names('breaker.'), ...names('worker.unhealthy')]).toEqual([]);
  expect((await plane.breakers.list()).items.map(({ failures }) => failures)).toEqual([0, 0, 0]);
  expect((await plane.workers.list()).items[0].health.problems.join()).not.toMatch(/failure/);
});

describe("a runtime's breaker", () => {
  /** A real runtime cannot be broken and mended on cue. */
  function breakDown(system, when) {
    const runtime = system.machine.runtimes.find(({ name }) => name === 'bubblewrap');
    const { provision } = runtime;
    return vi
      .spyOn(runtime, 'provision')
      .mockImplementation((request, signal) =>
        when(request) ? Promise.reject(new Error('broken')) : provision(request, signal),
      );
  }

  test('opens when the runtime fails, holds only its tasks, and closes by itself', async () => {
    const { plane, system, run, seen, waitsFor } = await startPlane({
      health: { interval: '20ms' },
      breaker: { timeout: '100ms' },
    });
    await run('untrusted', { cmd: 'true' });
    const fault = breakDown(system, () => true);
    await run('untrusted', { cmd: 'true', maxRetries: 0 });
    await seen({ event: 'breaker.opened', breaker: 'runtime:bubblewrap' });
    await expect
      .poll(plane.health)
      .toMatchObject({ status: 'critical', dependencies: { 'runtime:bubblewrap': { message: 'broken' } } });

    const held = await plane.submit({ type: 'untrusted', cmd: 'true', maxRetries: 0 });
    expect((await run('trusted', { cmd: 'true' })).state).toBe('completed');
    await waitsFor(held.id, /breaker "runtime:bubblewrap"/);
    fault.mockRestore();
    expect(await plane.get(held.id, WAIT)).toMatchObject({ state: 'completed', attempt: 1 });
    await expect.poll(() => plane.health().status).toBe('healthy');
  });

  test('stays closed when only some tasks cannot be started', async () => {
    const { plane, system, submitMany } = await startPlane();
    breakDown(system, ({ resources }) => resources.pids === 7);
    expect(
      states(
        await submitMany(10, { type: 'untrusted', cmd: 'true', resources: { pids: 7 }, maxRetries: 0 }, WAIT),
      ),
    ).toEqual(new Set(['dead']));
    expect(await breaker(plane, 'runtime:bubblewrap')).toMatchObject({ state: 'closed', failures: 0 });
  });
});

test('a crashed loop is restarted, and loses no slot', async () => {
  const { plane, system, run, logged } = await startPlane();
  plane.register('job', () => 'done', { slots: 1 });
  vi.spyOn(system.ledger.claims, 'claim').mockImplementationOnce(async (_type, demand) => {
    demand.takes({
      uid: '1',
      lane: { tenant: 'default', queue: 'default', capabilities: [], dependency: '' },
      reserves: {},
    });
    throw new Error('crash');
  });
  // The delay makes the loop claim the task. Otherwise the claim would join the submit's commit.
  expect(await run('job', { delay: '50ms' })).toMatchObject({ state: 'completed', attempt: 1 });
  expect(logged).toContainEqual(
    expect.objectContaining({ loop: 'dispatch', message: expect.stringContaining('restarted') }),
  );
});
