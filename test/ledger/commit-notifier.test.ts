import { once } from 'node:events';
import { watch } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { CommitNotifier } from '../../src/ledger/sqlite/commit-notifier.ts';
import { scratchDir } from '../support/scratch.ts';

beforeEach(() => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
  return () => vi.useRealTimers();
});

/** Gives a function that lets time pass, and counts the checks that were made meanwhile. */
function listenAt(path) {
  const look = vi.fn();
  const bell = new CommitNotifier(path, look);
  onTestFinished(() => bell.close());
  return (ms) => {
    look.mockClear();
    vi.advanceTimersByTime(ms);
    return look.mock.calls.length;
  };
}

test('one notification causes a check at once, many cause few, and with none there is a check each second', async () => {
  const path = join(scratchDir(), 'bell');
  const checksDuring = listenAt(path);
  const other = new CommitNotifier(path, () => {});
  const witness = watch(path);
  onTestFinished(() => [other, witness].forEach((open) => void open.close()));
  async function ring() {
    other.notify();
    await once(witness, 'change').then(nextTurn);
  }

  expect([checksDuring(50), checksDuring(2500)]).toEqual([1, 2]);
  await ring();
  expect(checksDuring(0)).toBe(1);
  for (const _ of [1, 2, 3]) await ring();
  expect([checksDuring(49), checksDuring(1), checksDuring(900)]).toEqual([0, 1, 0]);
});

test('where the file cannot be watched, the notifier polls', () => {
  expect(listenAt(join(scratchDir(), 'missing/bell'))(1000)).toBe(20);
});
