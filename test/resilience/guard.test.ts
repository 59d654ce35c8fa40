import { expect, test, vi } from 'vitest';
import { BreakerOpenError, DeadlineError, guard } from '../../src/resilience/index.ts';
import { deferred } from '../../src/resilience/wait.ts';
import { errorOf, fail, hang, succeed, useFakeClock } from './clock.ts';

const advance = useFakeClock();

test("a missed deadline trips the breaker; the task's own fault and its abort do not", async () => {
  const runtime = guard({ name: 'runtime', breaker: { threshold: 1 }, isFailure: () => false });
  const caller = new AbortController();
  const errors = [runtime.run(fail), runtime.run(hang, { signal: caller.signal })].map(errorOf);
  caller.abort();
  await Promise.all(errors);
  expect(runtime.breaker.state).toBe('closed');

  const late = errorOf(runtime.run(hang, { timeoutMs: 50 }));
  await advance(50);
  expect(await late).toBeInstanceOf(DeadlineError);
  await expect(runtime.run(succeed)).rejects.toThrow(BreakerOpenError);
  expect(runtime.bulkhead.stats()).toMatchObject({ active: 0, admitted: 3 });
});

test('a full bulkhead trips nothing, and waiting in it uses up no deadline', async () => {
  const runtime = guard({ name: 'runtime', timeoutMs: 100, bulkhead: { slots: 1, maxWaiters: 1 } });
  const slow = () => new Promise((resolve) => setTimeout(resolve, 90, 'ok'));
  const calls = Promise.all([runtime.run(slow), runtime.run(slow)]);
  await expect(runtime.run(succeed)).rejects.toThrow('runtime is at its limit');
  await advance(180);
  expect(await calls).toEqual(['ok', 'ok']);
  expect(runtime.breaker.stats().failures).toBe(0);
});

test('a result that arrives after the deadline is disposed of', async () => {
  const provision = deferred<string>();
  const dispose = vi.fn();
  void errorOf(guard({ name: 'runtime' }).run(() => provision.promise, { dispose }));
  await advance(30_000);
  provision.resolve('pod');
  await advance(0);
  expect(dispose).toHaveBeenCalledExactlyOnceWith('pod');
});

test("pings need no slot and share one call, which outlives one caller's abort", async () => {
  const runtime = guard({ name: 'runtime', bulkhead: { slots: 1, maxWaiters: 0 } });
  const work = deferred();
  const pong = deferred();
  const busy = runtime.run(() => work.promise);
  const call = vi.fn(() => pong.promise);
  const caller = new AbortController();
  const pings = [runtime.ping(call, { signal: caller.signal }), runtime.ping(call)].map(errorOf);
  caller.abort('gone');
  pong.resolve();
  expect(await Promise.all(pings)).toEqual(['gone', undefined]);
  expect(call).toHaveBeenCalledOnce();
  await runtime.ping(call);
  expect(call).toHaveBeenCalledTimes(2);
  work.resolve();
  await busy;
});

test('pings alone close the breaker again', async () => {
  const runtime = guard({ name: 'runtime', breaker: { threshold: 1 } });
  await errorOf(runtime.run(fail));
  await advance(30_000);
  await runtime.ping(succeed);
  await runtime.ping(succeed);
  expect(runtime.breaker.state).toBe('closed');
});
