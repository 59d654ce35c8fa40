import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { startSystem } from '../support/system.ts';
import { runtimeSuite } from './suite.ts';

describe.each([true, false])('the process runtime, cgroups %s', (cgroups) => {
  const setUp = () => ({ settings: { cgroups }, spec: { type: 'trusted' } });
  runtimeSuite({ runtime: 'process', isolation: 'process', setUp });

  test('enforces a limit on processes that the task sets', async () => {
    const { run } = await startSystem({ cgroups }, { type: 'trusted' });
    const task = await run('for i in $(seq 30); do sleep 50 & done; wait', { resources: { pids: 8 } });
    expect(task.stderr + task.error).toMatch(/Cannot fork|limit of 8 processes/);
  });
});

test('a workspace is removed, even one made read-only', async () => {
  const { run, config } = await startSystem({}, { type: 'trusted' });
  expect(await run('mkdir -p a/b; touch a/b/c; chmod 0 a/b a')).toMatchObject({ state: 'completed' });
  expect(readdirSync(join(config.dataDir, 'work'))).toEqual([]);
});

test('trusted work that asks for a feature of sandboxes runs in a sandbox', async () => {
  const { run } = await startSystem({}, { type: 'trusted' });
  for (const spec of [{ isolation: 'container' }, { egress: 'none' }, { resources: { disk: '1Mi' } }]) {
    expect(await run('true', spec)).toMatchObject({ state: 'completed', isolation: 'container' });
  }
});
