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

/** Gives a function that lets time pass, and counts the looks meanwhile. */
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

test('a ring brings a look at once, many bring few, and none brings one a second', async () => {
  const path = join(scratchDir(), 'bell');
  const [looksIn, other] = [listenAt(path), new CommitNotifier(path, () => {})];
  const witness = watch(path);
  onTestFinished(() => [other, witness].forEach((open) => void open.close()));
  async function ring() {
    other.notify();
    await once(witness, 'change').then(nextTurn);
  }

  expect([looksIn(50), looksIn(2500)]).toEqual([1, 2]);
  await ring();
  expect(looksIn(0)).toBe(1);
  for (const _ of [1, 2, 3]) await ring();
  expect([looksIn(49), looksIn(1), looksIn(900)]).toEqual([0, 1, 0]);
});

test('where there can be no bell, it keeps looking', () => {
  expect(listenAt(join(scratchDir(), 'missing/bell'))(1000)).toBe(20);
});
