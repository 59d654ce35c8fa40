/** No tenant and no task takes from another what is not its share. */
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { LOCAL } from '../../src/api/keys.ts';
import { collectMetrics } from '../../src/monitoring/metrics.ts';
import { failingHandler, manualHandler, startPlane } from '../support/plane.ts';
import { DATABASES } from '../support/stores.ts';

const WAIT = { wait: '50s' };

describe.each(DATABASES)('on %s', (_, newLedger) => {
  async function begin(settings = {}) {
    const started = await startPlane({ ...newLedger(), ...settings });
    const [a, b] = ['a', 'b'].map((tenant) => started.system.api({ ...LOCAL, tenant }));
    const stateOf = async (id, api = started.plane) => (await api.get(id)).state;
    return { ...started, a, b, stateOf };
  }

  test("a task that waits for room holds up no other tenant's, and starts once room can be made", async () => {
    const { plane, a, b, stateOf } = await begin({
      worker: { memory: '4Gi' },
      maxMemory: '4Gi',
      untrustedPoolSize: 2,
    });
    plane.register('job', () => {}, { memory: '16Mi' });
    const sized = (memory, cmd, id) => ({ id, type: 'untrusted', cmd, resources: { memory } });
    await a.submit(sized('64Mi', 'sleep 600', 'small'));
    await expect.poll(() => stateOf('small', a)).toBe('running');
    await a.submit(sized('4Gi', 'true', 'large'));
    await expect.poll(async () => (await a.get('large')).waitingFor).toMatch(/room within/);

    const others = await b.submitAll([sized('64Mi', 'true'), sized('64Mi', 'true'), { type: 'job' }], WAIT);
    expect(others.map(({ state }) => state)).toEqual(['completed', 'completed', 'completed']);

    // From here on, one of these is always running.
    const stream = manualHandler();
    plane.register('stream', stream.handler, { memory: '16Mi', slots: 2 });
    await b.submitAll(Array(20).fill({ type: 'stream' }));
    await stream.entered(2);
    await a.cancel('small');
    for (const call of stream.calls.slice()) call.resolve();
    expect((await a.get('large', WAIT)).state).toBe('completed');
  });

  test.each([
    ["another tenant's tasks keep its pool full", { slots: 5, tenant: 'b', priority: 0 }],
    ["its own tenant's tasks have a higher priority", { slots: 100, tenant: 'a', priority: 5 }],
  ])('a large task starts although %s', async (_, { slots, tenant, priority }) => {
    const { plane, ...tenants } = await begin({ worker: { memory: '4Gi' } });
    const started = [];
    const job = (name) => started.push(name) && sleep(60 + 23 * (started.length % 5));
    plane.register('job', job, { slots });
    const sized = (payload, memory) => ({ type: 'job', payload, resources: { memory } });
    await plane.queues.pause('late');
    const { id } = await tenants.a.submit({ ...sized('large', '4Gi'), queue: 'late' });
    await tenants[tenant].submitAll(Array(600).fill({ ...sized('small', '512Mi'), priority }));
    await expect.poll(() => started.length).toBeGreaterThan(3);
    const startedBefore = await plane.queues.resume('late').then(() => started.length);
    expect((await tenants.a.get(id, WAIT)).state).toBe('completed');
    expect(started.indexOf('large') - startedBefore).toBeLessThan(50);
  });

  test('with a tenant share, one backlog leaves slots for the others', async () => {
    const { plane, a, b } = await begin({ worker: { tenantShare: 0.6 } });
    const { handler, calls, entered } = manualHandler();
    plane.register('job', handler, { slots: 5 });
    const backlog = await a.submitAll(Array(50).fill({ type: 'job', payload: 'a' }));
    await entered(3);
    expect((await a.get(backlog.at(-1).id)).waitingFor).toMatch(/tenant's share/);
    await b.submitAll(Array(2).fill({ type: 'job', payload: 'b' }));
    await entered(5);
    calls[0].resolve();
    await entered(6);
    expect(calls.map(({ payload }) => payload).join('')).toBe('aaabba');
  });

  test('a retry and a schedule are held to the limits of today', async () => {
    const ledger = newLedger();
    const before = await startPlane(ledger);
    const task = { type: 'trusted', cmd: 'exit 1', timeout: '1h' };
    await before.run('trusted', { ...task, id: 'old' });
    await before.plane.schedules.set({ id: 's', cron: '* * * * * *', task });
    await before.plane.close();

    const { plane } = await startPlane({ ...ledger, maxTimeout: '30m' });
    await expect(plane.retry('old')).rejects.toThrow(/COFFERDAM_MAX_TIMEOUT/);
    const refusals = async () =>
      (await plane.audit({ limit: 1000 })).items
        .filter(({ status }) => status === 'refused')
        .map(({ action }) => action);
    await expect.poll(refusals).toEqual(expect.arrayContaining(['retry', 'submit']));
  });

  describe('the children of a dead task', () => {
    async function family() {
      const started = await begin();
      const parent = { fails: true };
      started.plane.register('job', (name) =>
        name === 'parent' && parent.fails ? failingHandler()() : name,
      );
      const child = (id, after) => ({ id, type: 'job', after: [after] });
      await started.plane.queues.pause('default');
      await started.plane.submitAll([
        { id: 'parent', type: 'job', payload: 'parent', maxRetries: 0 },
        child('child', 'parent'),
        child('grandchild', 'child'),
        child('unwanted', 'parent'),
      ]);
      await started.plane.cancel('unwanted');
      await started.plane.queues.resume('default');
      await started.plane.get('grandchild', WAIT);
      return { ...started, parent };
    }

    test('can never run once it is purged', async () => {
      const { plane } = await family();
      await plane.deadLetters.purge();
      await expect(plane.retry('child')).rejects.toMatchObject({
        code: 'conflict',
        message: /never completed/,
      });
    });

    test('come back with it, unless a user had cancelled them', async () => {
      const { plane, parent, stateOf } = await family();
      parent.fails = false;
      expect(await plane.deadLetters.retry()).toEqual({ count: 1 });
      expect((await plane.get('grandchild', WAIT)).state).toBe('completed');
      expect(await stateOf('unwanted')).toBe('cancelled');
    });
  });

  test('tasks that fail together retry at different times, and show why they failed meanwhile', async () => {
    const { plane, submitMany } = await begin({ retryDelay: '1m' });
    plane.register('job', failingHandler('no luck'), { slots: 5 });
    await submitMany(5, { type: 'job' });
    const waiting = async () =>
      (await plane.list({ state: 'queued' })).items.filter(({ attempt }) => attempt === 1);
    await expect.poll(waiting).toHaveLength(5);
    const tasks = await waiting();
    const waits = tasks.map(({ dueAt, startedAt }) => Date.parse(dueAt) - Date.parse(startedAt));
    expect(new Set(tasks.map(({ dueAt }) => dueAt)).size).toBeGreaterThan(2);
    expect(Math.min(...waits)).toBeGreaterThanOrEqual(60_000);
    expect(tasks[0]).toMatchObject({
      result: null,
      lastResult: { error: 'no luck', thrown: { stack: expect.stringContaining('no luck') } },
    });
    expect(await plane.cancel(tasks[0].id)).not.toHaveProperty('lastResult');
  });

  test("a sandbox whose lease runs out has not failed, and a task's has", async () => {
    const { plane, run, system } = await begin();
    const metrics = collectMetrics(system);
    const { id } = await plane.sandboxes.create({ lease: '1s' });
    expect((await plane.get(id, WAIT)).result.reason).toBe('lease_expired');
    const failures = async () =>
      (await plane.activity()).points.reduce((sum, point) => sum + point.failures, 0);
    expect(await failures()).toBe(0);
    expect((await plane.audit({ task: id, action: 'execute' })).items).toMatchObject([{ status: 'success' }]);
    await run('trusted', { cmd: 'sleep 600', lease: '1s' });
    expect(await failures()).toBe(1);
    expect((await metrics()).match(/^control_plane_task_failures_total.*/gm)).toEqual([
      expect.stringContaining('"trusted"'),
    ]);
  });
});
