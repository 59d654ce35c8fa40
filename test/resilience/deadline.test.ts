import { getEventListeners } from 'node:events';
import { expect, test, vi } from 'vitest';
import { DeadlineError, withDeadline } from '../../src/resilience/index.ts';
import { deferred } from '../../src/resilience/wait.ts';
import { errorOf, fail, hang, useFakeClock } from './clock.ts';

const advance = useFakeClock();

test('aborts the call and rejects, even if the call takes no notice', async () => {
  const call = vi.fn((_: AbortSignal) => hang());
  const error = errorOf(withDeadline(100, call, { name: 'the pull' }));
  await advance(100);
  expect(await error).toEqual(new DeadlineError('the pull', 100));
  expect(call.mock.lastCall?.[0].reason).toBe(await error);
});

test("passes on the caller's abort, and starts nothing after one", async () => {
  const caller = new AbortController();
  const call = vi.fn(hang);
  const running = withDeadline(100, call, { signal: caller.signal });
  caller.abort('gone');
  await expect(running).rejects.toBe('gone');
  await expect(withDeadline(100, call, { signal: caller.signal })).rejects.toBe('gone');
  expect(call).toHaveBeenCalledOnce();
});

test('once the call has returned, nothing aborts its signal and nothing is left listening', async () => {
  const caller = new AbortController();
  const dispose = vi.fn();
  const signal = await withDeadline(100, async (signal) => signal, { signal: caller.signal, dispose });
  expect(getEventListeners(caller.signal, 'abort')).toEqual([]);
  await advance(100);
  caller.abort();
  expect(signal.aborted).toBe(false);
  expect(dispose).not.toHaveBeenCalled();
});

test('a late result is disposed of, and a failure to do so is not left unhandled', async () => {
  const result = deferred<string>();
  const dispose = vi.fn(fail);
  void errorOf(withDeadline(100, () => result.promise, { dispose }));
  await advance(100);
  result.resolve('pod');
  await advance(0);
  expect(dispose).toHaveBeenCalledExactlyOnceWith('pod');
});

test('refuses a time so long that its timer would fire at once', async () => {
  await expect(withDeadline(2 ** 31, hang)).rejects.toThrow(/^ms .* 2147483648$/);
});
