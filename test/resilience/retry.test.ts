import { expect, test, vi } from 'vitest';
import { type BackoffOptions, backoff, retry } from '../../src/resilience/index.ts';
import { errorOf, fail, hang, useFakeClock } from './clock.ts';

const advance = useFakeClock();

test.each<[BackoffOptions, number[]]>([
  [{}, [1000, 2000, 4000, 300_000]],
  [{ strategy: 'linear' }, [1000, 2000, 3000, 300_000]],
  [{ strategy: 'fixed' }, [1000, 1000, 1000, 1000]],
  [{ strategy: (attempt) => attempt * 7, maxMs: 50 }, [7, 14, 21, 50]],
  [{ baseMs: 0 }, [0, 0, 0, 0]],
  [{ jitter: true, random: () => 0.25 }, [250, 500, 1000, 75_000]],
])('backoff with %o waits %o', (options, waits) => {
  expect([1, 2, 3, 5000].map((attempt) => backoff(attempt, { jitter: false, ...options }))).toEqual(waits);
});

test('makes exactly the allowed attempts, and rejects with the last error', async () => {
  const start = performance.now();
  const times: number[] = [];
  const call = (attempt: number) => {
    times.push(performance.now() - start);
    return Promise.reject(attempt);
  };
  const error = errorOf(retry(call, { jitter: false }));
  await advance(60_000);
  expect(await error).toBe(4);
  expect(times).toEqual([0, 1000, 3000, 7000]);
});

test('stops at the first success', async () => {
  const result = retry(async (attempt) => (attempt < 2 ? fail() : attempt));
  await advance(1000);
  expect(await result).toBe(2);
});

test('stops at an error that the predicate refuses', async () => {
  await expect(retry((attempt) => Promise.reject(attempt), { shouldRetry: () => false })).rejects.toBe(1);
});

test.each([
  ['a wait', fail],
  ['an attempt', hang],
])('an abort cuts %s short', async (_, behaviour) => {
  const caller = new AbortController();
  const call = vi.fn(behaviour);
  const error = errorOf(retry(call, { signal: caller.signal, jitter: false }));
  await advance(1);
  caller.abort('gone');
  expect(await error).toBe('gone');
  expect(call).toHaveBeenCalledOnce();
});

test('bad options are named before anything runs', async () => {
  await expect(retry(hang, { retries: -1 })).rejects.toThrow(/^retries .* -1$/);
  await expect(retry(hang, { strategy: 'cubic' })).rejects.toThrow(/^strategy .* "cubic"$/);
  expect(() => backoff(1, { strategy: () => Number.NaN })).toThrow(/^strategy\(1\) .* NaN$/);
});
