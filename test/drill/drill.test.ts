import { expect, test } from 'vitest';
import { runDrill, SHORT } from './drill.js';

const broken = (verdicts) => verdicts.filter(({ breaches }) => breaches.length > 0);

test('three replicas keep every promise through every fault', { timeout: 300_000 }, async () => {
  const verdicts = await runDrill({ seed: 1, size: SHORT });
  expect([broken(verdicts), verdicts.length], JSON.stringify(broken(verdicts))).toEqual([[], 8]);
});

test('the drill fails when the attempt guard is taken out', { timeout: 300_000 }, async () => {
  const size = { ...SHORT, handlerTasks: 100, sandboxedTasks: 1 };
  const verdicts = await runDrill({
    seed: 1,
    size,
    faults: Array(2).fill('freeze a replica in mid-task'),
    isGuarded: false,
  });
  expect(broken(verdicts)).toContainEqual(
    expect.objectContaining({ promise: 'no write from a superseded attempt was accepted' }),
  );
});
