import { expect, test } from 'vitest';
import { Budget } from '../../src/worker/budget.ts';

function begin() {
  const clock = { now: 0 };
  const budget = new Budget({ slots: 100, memory: 100, cpus: 100 }, () => clock.now);
  const ask = (tenant, memory, priority = 0) =>
    budget.tryReserve({ type: `t${priority}`, tenant, priority }, { slots: 1, memory, cpus: 0 });
  return { clock, budget, ask };
}

test('room is held for a large task only once that can help, and each hold lasts twice as long', () => {
  const { clock, budget, ask } = begin();
  let blocker = ask('a', 2);
  expect(ask('a', 100)).toBeUndefined();

  for (const holdMs of [2000, 4000, 8000]) {
    const later = ask('b', 2);
    blocker();
    expect(ask('b', 2)).toBeUndefined();
    expect(budget.liftExpiredHolds()).toBeLessThanOrEqual(holdMs);
    clock.now += holdMs - 1;
    expect(ask('b', 2)).toBeUndefined();
    clock.now += 1;
    ask('b', 2)();
    blocker = later;
  }
  blocker();
  expect(ask('b', 2)).toBeUndefined();
  expect(ask('a', 100)).toBeTypeOf('function');
});

test('a hold leaves the rest of the room free, yields to a higher priority, and goes with its task', () => {
  const { budget, ask } = begin();
  const blocker = ask('a', 60);
  ask('a', 50);
  const later = ask('b', 30);
  blocker();
  expect([ask('c', 30), ask('d', 20, 1)].map(Boolean)).toEqual([false, true]);
  later();
  budget.keepWaiters('t0', new Set(['c']));
  expect(ask('c', 80)).toBeTypeOf('function');
});
