import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { loadConfig } from '../../src/settings/config.ts';
import { cliUser } from '../support/cli.ts';
import { startPlane } from '../support/plane.ts';
import { scratchDir } from '../support/scratch.ts';

test('150 tasks in YAML can share an anchor, and refer to each other by numeric ids', async () => {
  const { cli } = cliUser();
  const others = Array.from({ length: 149 }, (_, n) => `- {<<: *base, id: ${n + 2}, after: [${n + 1}]}\n`);
  const input = `- &base {id: 1, type: trusted, cmd: true, resources: {cpus: 500m}}\n${others.join('')}`;
  const tasks = JSON.parse((await cli(['submit', '--json'], { input })).stdout);
  expect(tasks).toHaveLength(150);
  expect(tasks.at(-1)).toMatchObject({ id: '150', spec: { after: ['149'], resources: { cpus: 0.5 } } });
});

test('a file with a number that would be rounded, or with deep nesting, is refused with its line', async () => {
  const { cli } = cliUser();
  const deep = '['.repeat(20_000) + ']'.repeat(20_000);
  const rounded = /^.*line 2: metadata.user: .*in quotes/;
  for (const [args, input, message] of [
    [['submit'], '{"type":"trusted"}\n{"type":"trusted","metadata":{"user":1234567890123456789}}', rounded],
    [['schedule', 'set', 's', '* * * * *'], 'type: trusted\nmetadata: {user: 1e400}', rounded],
    [['submit'], `{"type":"trusted","payload":${deep}}`, /line 1: .*nested more than 32 levels/],
    [['submit'], `type: trusted\npayload: ${deep}`, /line 2: .*nested more than 32 levels/],
  ]) {
    const { code, stderr } = await cli(args, { input });
    expect([code > 0, stderr.length < 300, stderr]).toEqual([true, true, expect.stringMatching(message)]);
  }
});

test('CPUs may be given in thousandths in a flag, a setting and a task type', async () => {
  const { cli } = cliUser();
  const run = (cpus) => cli(['run', '--json', '--type', 'trusted', '--cpus', cpus, '--', 'true']);
  expect(JSON.parse((await run('250m')).stdout).spec.resources.cpus).toBe(0.25);
  expect((await run('half')).stderr).toMatch(/--cpus: must be a number of CPUs such as 2, 0.5 or 500m/);

  const env = { COFFERDAM_MAX_CPUS: '1500m', COFFERDAM_WORKER_CPUS: '2.5' };
  expect(await loadConfig({ given: {}, env })).toMatchObject({ maxCpus: 1.5, worker: { cpus: 2.5 } });

  const { plane } = await startPlane({ worker: { cpus: '500m' } });
  const useTooMany = async () => {
    plane.register('job', () => {}, { cpus: '750m' });
    await plane.submit({ type: 'job' });
  };
  await expect(useTooMany()).rejects.toThrow(/needs 0.75 CPUs, and COFFERDAM_WORKER_CPUS is 0.5/);
});

test('a file of settings keeps text as typed, and still parses numbers and booleans', async () => {
  const file = join(scratchDir(), 'settings.yaml');
  writeFileSync(
    file,
    'secret: 01234567890123456789\nport: 0x50\ncgroups: False\nintake: {tenant: 007}\nworker: {queues: [1.10], capabilities: 1}',
  );
  expect(await loadConfig({ given: {}, env: {}, file })).toMatchObject({
    secret: '01234567890123456789',
    port: 80,
    cgroups: false,
    intake: { tenant: '007' },
    worker: { queues: ['1.10'], capabilities: ['1'] },
  });
});
