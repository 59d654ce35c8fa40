import { expect, test } from 'vitest';
import { runDrill, SHORT } from '../drill/drill.js';

test('the drill fails when the attempt guard is taken out', { timeout: 300_000 }, async () => {
  const size = { ...SHORT, handlerTasks: 100, sandboxedTasks: 1 };
  const verdicts = await runDrill({
    seed: 1,
    size,
    faults: Array(2).fill('freeze a replica in mid-task'),
    isGuarded: false,
  });
  expect(verdicts.filter(({ breaches }) => breaches.length > 0)).toContainEqual(
    expect.objectContaining({ promise: 'no write from a superseded attempt was accepted' }),
  );
});
