import { expect, test } from 'vitest';
import { runDrill, SHORT } from './drill.js';

const broken = (verdicts) => verdicts.filter(({ breaches }) => breaches.length > 0);

test('three replicas keep every promise through every fault', { timeout: 300_000 }, async () => {
  const verdicts = await runDrill({ seed: 1, size: SHORT });
  expect([broken(verdicts), verdicts.length], JSON.stringify(broken(verdicts))).toEqual([[], 8]);
});
