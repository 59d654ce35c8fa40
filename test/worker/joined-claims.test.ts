import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import { describe, expect, test, vi } from 'vitest';
import { manualHandler, startPlane } from '../support/plane.ts';
import { DATABASES, newCluster, sqlRunnerFor } from '../support/stores.ts';

const WAIT = { wait: '50s' };

/** Waits until the worker has made its first round, after which its claims can join commits. */
async function begin(settings) {
  const started = await startPlane(settings);
  started.plane.register('first', () => {});
  await started.run('first');
  return started;
}

test('a task is claimed in the commit of its submit, and the next in the commit of its result', async () => {
  const { settings, database } = newCluster();
  const { plane } = await begin(settings);
  const sql = await sqlRunnerFor(database);
  const { handler, entered } = manualHandler();
  plane.register('job', handler, { slots: 1 });
  const commitsOf = async (id) => {
    const text = `SELECT tasks.xmin::text AS latest, task_specs.xmin::text AS submit FROM tasks JOIN task_specs USING (uid)`;
    return (await sql(`${text} WHERE id = '${id}'`))[0];
  };

  expect(await plane.submit({ id: 'a', type: 'job' })).toMatchObject({ state: 'queued', attempt: 0 });
  const first = await entered(1);
  const { latest, submit } = await commitsOf('a');
  expect(latest).toBe(submit);

  await plane.submit({ id: 'b', type: 'job' });
  first.resolve();
  const second = await entered(2);
  expect((await commitsOf('b')).latest).toBe((await commitsOf('a')).latest);
  second.resolve();
});

test('a commit that fails after a claim has joined it costs no slot and no attempt', async () => {
  const { settings, database } = newCluster();
  const { plane, submitMany } = await begin(settings);
  const sql = await sqlRunnerFor(database);
  await sql(`CREATE SEQUENCE tries;
    ALTER TABLE usage ADD CHECK (CASE WHEN type = 'job' THEN nextval('tries') NOT IN (1, 2, 6) ELSE true END) NOT VALID`);
  let running = 0;
  let mostRunning = 0;
  const job = async () => {
    mostRunning = Math.max(mostRunning, ++running);
    await plane.list({ limit: 1 });
    running--;
  };
  plane.register('job', job, { slots: 2 });
  expect(await submitMany(12, { type: 'job' }, WAIT)).toMatchObject(
    Array(12).fill({ state: 'completed', attempt: 1 }),
  );
  expect(mostRunning).toBe(2);
  const activeSlots = async () =>
    (await plane.workers.list()).items[0].pools.find(({ type }) => type === 'job').active;
  await expect.poll(activeSlots).toBe(0);
});

describe.each(DATABASES)('on %s', (_, settings) => {
  test('the caller of submit has its reply before the task starts', async () => {
    const { plane } = await begin(settings());
    const steps = [];
    plane.register('job', () => void steps.push('started'));
    const { id } = await plane.submit({ type: 'job' });
    steps.push('submitted');
    await plane.get(id, WAIT);
    expect(steps).toEqual(['submitted', 'started']);
  });

  test("a handler does not inherit its submitter's async context", async () => {
    const { plane } = await begin(settings());
    const request = new AsyncLocalStorage();
    plane.register('job', () => request.getStore() ?? 'none');
    const task = await request.run('a secret', () => plane.submit({ type: 'job' }, WAIT));
    request.disable();
    expect(task.result.value).toBe('none');
  });

  test('a cancel right after the submit stops the task, without waiting for a renewal', async () => {
    const { plane } = await begin({ ...settings(), claimLease: '10m' });
    plane.register('job', (_payload, { signal }) => signal.aborted || once(signal, 'abort'));
    const { id } = await plane.submit({ type: 'job' });
    expect((await plane.cancel(id)).state).toBe('cancelled');
  });

  test("one type's backlog does not keep its tenant's quota from another type", async () => {
    const { plane, submitMany } = await begin(settings());
    await plane.quotas.set({ tenant: 'default', concurrency: 1 });
    const { handler, calls, entered } = manualHandler();
    plane.register('busy', handler);
    plane.register('other', handler);
    await submitMany(20, { type: 'busy' });
    await entered(1);
    await plane.submit({ type: 'other' });
    for (let count = 1; count < 6; count++) {
      calls.at(-1).resolve();
      await entered(count + 1);
    }
    expect(calls.map(({ context }) => context.type)).toContain('other');
    await plane.queues.pause('default');
    calls.at(-1).resolve();
  });

  test('a task behind hundreds of lanes that no worker serves still runs', async () => {
    const { plane, run } = await begin(settings());
    plane.register('job', () => {});
    await plane.submitAll(
      Array.from({ length: 600 }, (_, n) => ({ type: 'job', priority: 1, capabilities: [`c${n}`] })),
    );
    for (let count = 0; count < 3; count++) expect((await run('job')).state).toBe('completed');
  });
});

test('a tenant that makes a claim step over many lanes is left out of the next claims, for a while', async () => {
  const { plane, system } = await startPlane();
  plane.register('job', () => {});
  const pool = system.registry.pools.get('job');
  const now = vi.spyOn(performance, 'now').mockReturnValue(performance.now());
  const request = pool.newClaimRequest(1);
  request.onSkipped('few', 100);
  request.onSkipped('many', 20_000);
  const accepted = (next) => ['few', 'many'].filter(next.acceptsTenant);
  const next = pool.newClaimRequest(1);
  expect([accepted(request), accepted(next)]).toEqual([['few', 'many'], ['few']]);
  now.mockReturnValue(performance.now() + next.retryInMs + 1);
  expect(accepted(pool.newClaimRequest(1))).toEqual(['few', 'many']);
  now.mockRestore();
});

test("a handler's context still has its signal when it is spread, wrapped or extended", async () => {
  const { plane, run } = await startPlane();
  plane.register('job', (_payload, context) =>
    [{ ...context }, new Proxy(context, {}), Object.create(context)].map(
      ({ signal }) => signal === context.signal && !signal.aborted,
    ),
  );
  expect((await run('job')).result.value).toEqual([true, true, true]);
});
