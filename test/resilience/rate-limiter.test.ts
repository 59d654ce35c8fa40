import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { OverloadedError, RateLimiter } from '../../src/resilience/index.ts';
import { errorOf, useFakeClock } from './clock.ts';

const advance = useFakeClock();

test('allows a burst, then says how long until the next token', async () => {
  const limiter = new RateLimiter({ limit: 10, burst: 2 });
  await advance(60_000);
  expect([limiter.tryTake().taken, limiter.tryTake().taken]).toEqual([true, true]);
  await advance(30);
  expect(limiter.tryTake()).toEqual({ taken: false, retryInMs: 70 });
  expect(limiter.stats()).toMatchObject({ tokens: 0, admitted: 2, rejections: 1 });
});

test('whoever waits as long as they were told gets a token', () => {
  const rate = fc.record({
    limit: fc.integer({ min: 1, max: 500 }),
    perMs: fc.integer({ min: 1, max: 1e6 }),
  });
  const property = fc.property(rate, (options) => {
    const limiter = new RateLimiter({ ...options, burst: 1 });
    for (let i = 0; i < 20; i++) {
      expect(limiter.tryTake().taken).toBe(true);
      vi.advanceTimersByTime(limiter.tryTake().retryInMs);
    }
  });
  fc.assert(property, { seed: 1 });
});

test('waiters are served in order, at the rate, ahead of newcomers', async () => {
  const limiter = new RateLimiter({ limit: 10, burst: 1 });
  const start = performance.now();
  const times = Promise.all([1, 2, 3].map(() => limiter.take().then(() => performance.now() - start)));
  expect(limiter.tryTake()).toEqual({ taken: false, retryInMs: 300 });
  await advance(200);
  expect(await times).toEqual([0, 100, 200]);
  expect(limiter.stats().waitedMs).toBe(300);
});

test('a waiter who gives up uses no token and leaves no timer', async () => {
  const limiter = new RateLimiter({ limit: 1, maxWaiters: 2, maxWaitMs: 400 });
  await limiter.take();
  const caller = new AbortController();
  const errors = [limiter.take({ signal: caller.signal }), limiter.take(), limiter.take()].map(errorOf);
  caller.abort('gone');
  await advance(400);
  expect(await Promise.all(errors)).toEqual([
    'gone',
    expect.any(OverloadedError),
    expect.any(OverloadedError),
  ]);
  expect(vi.getTimerCount()).toBe(0);
  expect(limiter.availability()).toEqual({ calls: 0, retryInMs: 600 });
});

test('bad options are named', () => {
  expect(() => new RateLimiter({ limit: 0 })).toThrow(/^limit .* 0$/);
});
