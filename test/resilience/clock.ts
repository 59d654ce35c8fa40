import { afterEach, beforeEach, expect, vi } from 'vitest';

/** Gives each test a clock that moves only when told to, and fails it if it leaves a timer behind. */
export function useFakeClock(): (ms: number) => Promise<unknown> {
  beforeEach(() => void vi.useFakeTimers());
  afterEach(() => {
    const timers = vi.getTimerCount();
    vi.useRealTimers();
    expect(timers).toBe(0);
  });
  return (ms) => vi.advanceTimersByTimeAsync(ms);
}

export const hang = () => new Promise<never>(() => {});
export const fail = () => Promise.reject(new Error('down'));
export const succeed = () => Promise.resolve('ok');

/** Resolves to a promise's error, so that a rejection is not unhandled while the test advances the clock. */
export const errorOf = (promise: Promise<unknown>) =>
  promise.then(
    () => undefined,
    (error: unknown) => error,
  );
