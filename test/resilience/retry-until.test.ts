import { expect, test, vi } from 'vitest';
import { retryUntil } from '../../src/resilience/retry-until.ts';
import { errorOf, fail, useFakeClock } from './clock.ts';

const advance = useFakeClock();
const EVERY_100_MS = { strategy: 'fixed', baseMs: 100, jitter: false };

test('retryUntil follows a deadline that moves, and then gives the last error', async () => {
  const call = vi.fn(fail);
  let deadline = performance.now() + 250;
  const error = errorOf(retryUntil(call, { ...EVERY_100_MS, deadline: () => deadline }));
  await advance(200);
  deadline += 200;
  await advance(1000);
  expect([call.mock.calls.length, (await error).message]).toEqual([6, 'down']);
});

test('retryUntil gives up at once on an error that will not pass', async () => {
  const call = vi.fn(fail);
  await expect(retryUntil(call, { deadline: Infinity, shouldRetry: () => false })).rejects.toThrow('down');
  expect(call).toHaveBeenCalledOnce();
});
