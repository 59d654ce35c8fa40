import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { packagePath } from '../../src/package.ts';
import { cliUser, launch } from '../support/cli.ts';

const specOnStdin = (fields) => ({ input: JSON.stringify(fields) });

test('the example handler and observer run unmodified', async () => {
  const { cli, serve } = cliUser();
  const { url, apiKey, child } = await serve(
    {},
    { args: ['--handlers', packagePath('examples/handlers.js')] },
  );
  const observer = launch([process.execPath, packagePath('examples/observer.js')], {
    env: { COFFERDAM_URL: url, COFFERDAM_API_KEY: apiKey },
  });
  await observer.printed(/Watching/);

  const count = (id, text) =>
    cli(['submit', '--wait'], specOnStdin({ id, type: 'word-count', payload: { text } }));
  expect([(await count('a', 'two one two')).code, (await count('b', '?')).code]).toEqual([0, 1]);
  expect((await count('c', 5)).stderr).toMatch(/line 1: payload.text: /);
  expect((await cli(['workers'])).stdout).toMatch(/running, leader .* word-count +0\/4 +2 +50%/);
  child.kill();
  const { code, stdout } = await observer.done;
  expect([code, stdout]).toEqual([
    0,
    expect.stringMatching(
      /task.completed word-count a \[\["two",2\].*task.failed word-count b "The text has no words.*worker.stopped/s,
    ),
  ]);
});

test('a handler that kills its own process is dead-lettered at the limit, and one that leaks a timer holds up no exit', async () => {
  const { cli, cwd, serve } = cliUser({ COFFERDAM_CLAIM_LEASE: '500ms', COFFERDAM_RETRY_DELAY: '1ms' });
  const module = `export default (plane) => { setInterval(() => {}, 1000); plane.register('fatal', () => process.kill(process.pid, 9)); }`;
  writeFileSync(join(cwd, 'handlers.mjs'), module);
  const start = () => serve({}, { args: ['--handlers', 'handlers.mjs'] });

  const first = await start();
  await first.client.submit({ id: 'x', type: 'fatal', maxRetries: 1, delay: '200ms' });
  expect((await first.done).signal).toBe('SIGKILL');
  // The second server may die before it reports that it is ready, so `serve` cannot be used for it.
  expect((await cli(['serve', '--port', '0', '--handlers', 'handlers.mjs'])).signal).toBe('SIGKILL');
  const { client, child, done } = await start();
  expect(await client.get('x', { wait: '50s' })).toMatchObject({
    state: 'dead',
    attempt: 2,
    result: { reason: 'lost' },
  });
  expect((await cli(['dead', 'ls'])).stdout).toMatch(/\nx +fatal +dead/);
  expect((await cli(['dead', 'purge'])).stdout).toBe('1 deleted\n');
  child.kill();
  expect((await done).code).toBe(0);
});

test('a broken file of handlers stops the start, and the error names its line', async () => {
  const { cli, cwd } = cliUser();
  writeFileSync(
    join(cwd, 'h.mjs'),
    `export default (plane) => {\n plane.register('a', () => {}, { timout: 1 }); }`,
  );
  expect(await cli(['serve', '--port', '0', '--handlers', 'h.mjs'])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/did you mean "timeout".*h.mjs:2/s),
  });
});

test('schedules and queues are managed from the CLI, and get says why a task waits', async () => {
  const { cli, serve } = cliUser();
  const task = specOnStdin({ type: 'trusted', cmd: 'true', queue: 'q' });
  await cli(['submit'], specOnStdin({ id: 'x', type: 'trusted', cmd: 'true', queue: 'q' }));
  expect((await cli(['get', 'x'])).stdout).toMatch(/waiting +for a worker; none is running/);
  expect((await cli(['queue', 'pause', 'q'])).stdout).toBe('q  paused, with 1 queued\n');
  const { client } = await serve();
  expect(
    (await cli(['schedule', 'set', 'noon', '0 12 * * *', '--timezone', 'Asia/Tokyo'], task)).stdout,
  ).toMatch(/^noon {2}next at .*T03:00:00/);
  expect((await cli(['schedule', 'ls'])).stdout).toContain('Asia/Tokyo');
  expect((await cli(['schedule', 'rm', 'noon'])).code).toBe(0);
  expect((await cli(['queue', 'ls'])).stdout).toMatch(/q +paused +\d/);
  await cli(['queue', 'resume', 'q']);
  expect((await client.get('x', { wait: '50s' })).state).toBe('completed');
});
