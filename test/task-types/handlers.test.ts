import { availableParallelism } from 'node:os';
import { describe, expect, test } from 'vitest';
import * as z from 'zod';
import { DoNotRetry, RetryAfter } from '../../src/index.ts';
import { failingHandler, manualHandler, startPlane, untilAborted } from '../support/plane.ts';

const WAIT = { wait: '50s' };

test('a handler gets its parsed payload and context, within its middleware, and its value is the result', async () => {
  const { plane, run, logged } = await startPlane();
  const wrap = (name) => async (_context, next) => [name, await next()];
  const schema = z.object({ n: z.number(), unit: z.string().default('kg') });
  plane.register(
    'weigh',
    ({ n, unit }, { id, attempt, env, metadata, logger }) => {
      logger.info({ n }, 'weighing');
      return `${n}${unit} ${id} ${attempt} ${env.TOKEN} ${metadata.m}\0`;
    },
    { schema, middleware: [wrap('own')] },
  );
  plane.use(wrap('shared'));

  const task = await run('weigh', { id: 'x', payload: { n: 2 }, env: { TOKEN: 't' }, metadata: { m: 'm' } });
  expect(task).toMatchObject({
    state: 'completed',
    payload: { n: 2 },
    result: { reason: 'returned', value: ['shared', ['own', '2kg x 1 t m\0']] },
  });
  expect(logged).toContainEqual(expect.objectContaining({ id: 'x', n: 2, message: 'weighing' }));
  expect(JSON.stringify(await plane.audit())).not.toMatch(/2kg|"n"/);
  await expect(run('weigh', { payload: { n: 'two' } })).rejects.toThrow(/^payload\.n: .*expected number/);
});

test('a registration or a task that could not work is refused, with the cause named', async () => {
  const { plane, run } = await startPlane({ worker: { memory: '1Gi' } });
  plane.register('job', () => {});
  expect(() => plane.register('job', () => {})).toThrow(/already registered/);
  expect(() => plane.register('trusted', () => {})).toThrow(/built-in/);
  expect(() => plane.register('a', () => {}, { slot: 1 })).toThrow(/did you mean "slots"/);
  expect(() => plane.register('a', () => {}, { schema: {} })).toThrow(/schema: must be a Standard Schema/);
  expect(() => plane.register('a', () => {}, { memory: '2Gi' })).toThrow(
    /needs 2Gi of memory, and COFFERDAM_WORKER_MEMORY is 1Gi/,
  );
  await expect(run('job', { cmd: 'id' })).rejects.toThrow(/cmd: does not apply/);
  await expect(run('job', { payload: { at: new Date() } })).rejects.toThrow(/payload.at: must be plain/);
  await expect(run('untrusted', { cmd: 'id', payload: 1 })).rejects.toThrow(/payload: does not apply/);
  await expect(run('untrusted', { cmd: 'id', resources: { memory: '2Gi' } })).rejects.toThrow(/needs 2Gi/);
});

test('errors say whether and when to retry, and a value that is not JSON causes no retry', async () => {
  const { plane, run } = await startPlane();
  plane.register('never', () => Promise.reject(new DoNotRetry('bad address')));
  plane.register('later', () => Promise.reject(new RetryAfter('1h')));
  plane.register('odd', () => 1n);
  expect(await run('never')).toMatchObject({ state: 'failed', attempt: 1, result: { error: 'bad address' } });
  expect(await run('odd')).toMatchObject({
    state: 'failed',
    attempt: 1,
    result: { error: expect.stringContaining('JSON') },
  });

  const { id } = await plane.submit({ type: 'later' });
  await expect
    .poll(() => plane.get(id))
    .toMatchObject({ attempt: 1, waitingFor: expect.stringContaining('its retry') });
  const { dueAt, startedAt } = await plane.get(id);
  expect(Math.round((Date.parse(dueAt) - Date.parse(startedAt)) / 60_000)).toBe(60);
});

test('retries wait twice as long each time, up to a limit', async () => {
  const { plane, run } = await startPlane({ retryDelay: '20ms', maxRetryDelay: '60ms' });
  const due = [];
  plane.register('job', async (_, { id }) => {
    due.push(Date.parse((await plane.get(id)).dueAt));
    throw new Error('down');
  });
  const { id } = await run('job');
  const failedAt = (await plane.audit({ task: id, action: 'execute' })).items.map(({ timestamp }) =>
    Date.parse(timestamp),
  );
  const between = (least, most) => expect.toSatisfy((wait) => wait >= least && wait <= most);
  const waits = due.slice(1).map((at, i) => at - failedAt[i]);
  expect(waits).toEqual([between(20, 25), between(40, 50), between(48, 60)]);
});

test('a handler that hangs is timed out, has its signal aborted, and frees its slot', async () => {
  const { plane, run, seen } = await startPlane();
  const { handler, calls } = manualHandler();
  plane.register('hang', handler, { timeout: '20ms', slots: 1 });
  expect(await run('hang', { maxRetries: 1 })).toMatchObject({
    state: 'dead',
    attempt: 2,
    result: { reason: 'timeout' },
  });
  expect(calls.map(({ context }) => context.signal.aborted)).toEqual([true, true]);
  await seen({ event: 'task.timeout' });
});

test('progress shows while it runs, and a cancel aborts it', async () => {
  const { plane } = await startPlane();
  const { handler, entered } = manualHandler();
  plane.register('job', handler);
  const { id } = await plane.submit({ type: 'job' });
  const { context } = await entered(1);
  context.progress({ done: 3 });
  await expect.poll(() => plane.get(id)).toMatchObject({ progress: { done: 3 } });
  expect([(await plane.cancel(id)).state, context.signal.aborted]).toEqual(['cancelled', true]);
});

describe('a pool', () => {
  test('has twice as many slots as cores, and can be resized while it runs', async () => {
    const { plane, submitMany, run } = await startPlane();
    const { handler, calls, entered } = manualHandler();
    const slots = 2 * availableParallelism();
    plane.register('job', handler);
    plane.register('tick', () => {});
    await submitMany(slots + 5, { type: 'job' });
    await entered(slots);
    await plane.workers.resize('job', { slots: slots + 2 });
    await entered(slots + 2);
    await plane.workers.resize('job', { slots: 1 });
    for (const { resolve } of calls) resolve();
    await entered(slots + 3);
    await run('tick');
    expect(calls).toHaveLength(slots + 3);
  });

  test('holds to its rate limit, at no cost in attempts', async () => {
    const { plane, submitMany, waitsFor } = await startPlane();
    plane.register('slow', () => {}, { rateLimit: { limit: 2, per: '1h' } });
    plane.register('quick', () => {}, { rateLimit: { limit: 1, per: '10ms' } });
    const slow = await submitMany(3, { type: 'slow' });
    expect(await submitMany(5, { type: 'quick' }, WAIT)).toMatchObject(
      Array(5).fill({ state: 'completed', attempt: 1 }),
    );
    await waitsFor(slow[2].id, /rate limit/);
  });

  test("shares the worker's memory by priority, and room for a large task is kept from small ones", async () => {
    const { plane, submitMany, run, waitsFor } = await startPlane({ worker: { memory: '1GB' } });
    const small = manualHandler();
    const large = manualHandler();
    plane.register('small', small.handler, { memory: '400MB', slots: 9 });
    plane.register('large', large.handler, { preset: 'batch', priority: 1 });
    plane.register('weightless', () => {});
    await submitMany(5, { type: 'small' });
    await small.entered(2);
    await waitsFor((await plane.submit({ type: 'large' })).id, /worker's limits/);

    small.calls[0].resolve();
    expect((await run('weightless')).state).toBe('completed');
    small.calls[1].resolve();
    const { resolve } = await large.entered(1);
    expect(small.calls).toHaveLength(2);
    resolve();
    await small.entered(4);
  });

  test('can be unregistered: running tasks finish, and queued ones wait for a worker', async () => {
    const { plane, submitMany, waitsFor } = await startPlane();
    const { handler, entered } = manualHandler();
    plane.register('job', handler, { slots: 1 });
    const [first, second] = await submitMany(2, { type: 'job' });
    const { resolve } = await entered(1);
    const unregistered = plane.unregister('job');
    resolve('done');
    await unregistered;
    expect((await plane.get(first.id)).state).toBe('completed');
    await waitsFor(second.id, /a worker with the type "job"/);
    plane.register('job', () => 'again');
    expect((await plane.get(second.id, WAIT)).result.value).toBe('again');
  });
});

test('a worker takes only what it has the queue, type and capabilities for, and get says what is lacking', async () => {
  const { plane, config, waitsFor } = await startPlane({ worker: { queues: ['default'] } });
  plane.register('job', () => 'plain');
  plane.register('render', () => 'plain', { preset: 'image' });
  await plane.queues.pause('paused');
  const waiting = [
    [{ queue: 'night' }, /takes the queue "night"/],
    [{ capabilities: ['gpu'] }, /a worker with "gpu"/],
    [{ type: 'render' }, /capability "gpu"/],
    [{ queue: 'paused' }, /"paused" to be resumed/],
    [{ after: ['0'] }, /"0" to complete/],
    [{ delay: '1h' }, /its delay/],
  ];
  for (const [index, [spec, reason]] of waiting.entries())
    await waitsFor((await plane.submit({ id: `${index}`, type: 'job', ...spec })).id, reason);

  const other = (await startPlane({ dataDir: config.dataDir, worker: { capabilities: ['gpu'] } })).plane;
  for (const type of ['job', 'render', 'elsewhere']) other.register(type, () => 'other');
  await plane.queues.resume('paused');
  for (const id of ['0', '1', '2', '3']) expect((await plane.get(id, WAIT)).result.value).toBe('other');
  expect((await plane.submit({ type: 'elsewhere' }, WAIT)).result.value).toBe('other');
  expect((await plane.workers.list()).items.map(({ isLeader }) => isLeader)).toEqual([true, false]);
});

test('the dead-letter queue is listed, retried and purged', async () => {
  const { plane, submitMany } = await startPlane();
  plane.register('job', failingHandler(), { slots: 100 });
  const tasks = await submitMany(600, { type: 'job', maxRetries: 0 }, WAIT);
  expect(await plane.deadLetters.retry({ type: 'job' })).toEqual({ count: 600 });
  for (const { id } of tasks) expect(await plane.get(id, WAIT)).toMatchObject({ state: 'dead', attempt: 2 });
  expect(await plane.deadLetters.purge()).toEqual({ count: 600 });
  expect((await plane.list({ state: 'dead' })).items).toEqual([]);
});

test('a worker goes through its states, and requeues what outlasts the drain', async () => {
  const { plane, config, seen, names } = await startPlane();
  plane.register('job', untilAborted);
  await plane.submitAll([
    { id: 'again', type: 'job' },
    { id: 'once', type: 'job', maxRetries: 0 },
  ]);
  await seen({ event: 'task.started', id: 'once' });
  await plane.close();
  expect(names('worker.')).toEqual([
    'worker.registered',
    'worker.started',
    'worker.draining',
    'worker.stopped',
  ]);

  const next = (await startPlane({ dataDir: config.dataDir })).plane;
  next.register('job', () => {});
  expect(await next.get('again', WAIT)).toMatchObject({ state: 'completed', attempt: 2 });
  expect(await next.get('once')).toMatchObject({ state: 'dead', result: { reason: 'lost' } });
});
