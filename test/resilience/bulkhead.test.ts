import { expect, test, vi } from 'vitest';
import { Bulkhead, OverloadedError } from '../../src/resilience/index.ts';
import { deferred } from '../../src/resilience/wait.ts';
import { errorOf, fail, hang, succeed, useFakeClock } from './clock.ts';

const advance = useFakeClock();

test('bounds calls and waiters, and serves the waiters in order', async () => {
  const bulkhead = new Bulkhead({ name: 'db', slots: 1, maxWaiters: 2 });
  const first = deferred();
  const order: number[] = [];
  const calls = [
    bulkhead.run(() => first.promise),
    ...[1, 2].map((n) => bulkhead.run(async () => order.push(n))),
  ];
  await expect(bulkhead.run(succeed)).rejects.toThrow(OverloadedError);
  expect(bulkhead.stats()).toMatchObject({ active: 1, waiting: 2 });
  await advance(40);
  first.resolve();
  await Promise.all(calls);
  expect(order).toEqual([1, 2]);
  expect(bulkhead.stats()).toEqual({
    name: 'db',
    slots: 1,
    active: 0,
    waiting: 0,
    admitted: 3,
    rejections: 1,
    waitedMs: 80,
  });
});

test('a waiter gives up at the wait limit', async () => {
  const bulkhead = new Bulkhead({ slots: 1, maxWaitMs: 500 });
  void bulkhead.run(hang);
  const error = errorOf(bulkhead.run(succeed));
  await advance(500);
  expect(await error).toBeInstanceOf(OverloadedError);
  expect(bulkhead.stats()).toMatchObject({ waiting: 0, rejections: 1 });
});

test('a caller who has aborted gets no slot, before or while waiting', async () => {
  const bulkhead = new Bulkhead({ slots: 1 });
  const call = vi.fn(succeed);
  await expect(bulkhead.run(call, { signal: AbortSignal.abort('before') })).rejects.toBe('before');
  void bulkhead.run(hang);
  const caller = new AbortController();
  const waiting = bulkhead.run(call, { signal: caller.signal });
  caller.abort('while');
  await expect(waiting).rejects.toBe('while');
  expect(call).not.toHaveBeenCalled();
  expect(bulkhead.stats()).toMatchObject({ active: 1, waiting: 0, admitted: 1 });
});

test('a call that fails frees its slot', async () => {
  const bulkhead = new Bulkhead({ slots: 1, maxWaiters: 0 });
  await expect(bulkhead.run(fail)).rejects.toThrow('down');
  await expect(bulkhead.run(succeed)).resolves.toBe('ok');
});

test('bad options are named', () => {
  expect(() => new Bulkhead({ slots: 1.5 })).toThrow(/^slots .* 1\.5$/);
  expect(() => new Bulkhead({ maxWaitMs: Infinity })).toThrow(/^maxWaitMs .* Infinity$/);
});
