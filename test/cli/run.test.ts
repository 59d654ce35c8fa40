import { mkdirSync, openSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { cliUser } from '../support/cli.ts';
import { processesRunning, uniqueSleep } from '../support/processes.ts';
import { relayTo } from '../support/relay.ts';

test('run executes a script, streams both outputs, and exits with its code', async () => {
  const { cli, cwd, json } = cliUser();
  writeFileSync(
    join(cwd, 'script.py'),
    'import sys\nsys.stdout.buffer.write(b"\\xff\\0")\nprint("oops", file=sys.stderr)\nsys.exit(3)',
  );
  const { code, bytes, stderr } = await cli(['run', '--file', 'script.py', '--', 'python3', 'script.py']);
  expect([code, [...bytes], stderr]).toEqual([3, [255, 0], 'oops\n']);
  expect((await json('ls')).items).toMatchObject([
    { type: 'untrusted', state: 'failed', spec: { maxRetries: 0 } },
  ]);
});

test.each([
  [124, ['--timeout', '300ms', '--', 'sleep', '50'], /timeout of 300ms/],
  [125, ['--memory', 'lots', '--', 'true'], /--memory: must be a size/],
  [125, ['--file', 'nope.py', '--', 'true'], /"nope.py" does not exist/],
  [125, ['--nope', '--', 'true'], /unknown option/],
  [125, [], /Name a command/],
  [126, ['--', '/etc/passwd'], /Permission denied/],
  [127, ['--', 'no-such-command'], /command not found/],
  [137, ['--memory', '64Mi', '--', 'python3', '-c', 'b"x" * 2**28'], /memory limit of 64Mi/],
  [143, ['sh', '-c', 'kill $$'], /^$/],
])('run exits with %i for %j', async (code, args, message) => {
  expect(await cliUser().cli(['run', ...args])).toMatchObject({
    code,
    stderr: expect.stringMatching(message),
  });
});

test('run moves folders in and files out, but follows no link in a folder', async () => {
  const { cli, cwd } = cliUser();
  mkdirSync(join(cwd, 'app/lib'), { recursive: true });
  writeFileSync(join(cwd, 'app/lib/go'), '#!/bin/sh\nmkdir out; echo $(ls app) $A $B >out/f', {
    mode: 0o755,
  });
  symlinkSync('/etc/passwd', join(cwd, 'app/link'));
  const args = [
    'run',
    '-f',
    'app',
    '-e',
    'A=1=2',
    '-e',
    'B',
    '-o',
    'out/*',
    '--output-dir',
    'got',
    'app/lib/go',
  ];
  expect(await cli(args, { env: { B: 'mine' } })).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('Left out "app/link"'),
  });
  expect(readFileSync(join(cwd, 'got/out/f'), 'utf8')).toBe('lib 1=2 mine\n');
});

test('run passes standard input only with -i, and then streams it', async () => {
  const { cli, begin } = cliUser();
  expect((await cli(['run', 'cat'], { input: 'unseen' })).stdout).toBe('');
  const { child, printed, done } = begin(
    ['run', '-i', 'sh', '-c', 'read a; echo got $a; read b; echo got $b'],
    { input: null },
  );
  child.stdin.write('one\n');
  await printed(/got one/);
  child.stdin.write('two\n');
  expect(await done).toMatchObject({ code: 0, stdout: 'got one\ngot two\n' });
});

test('run passes none of its inherited file descriptors to the sandbox', async () => {
  const stdio = [...Array(3).fill('pipe'), ...Array(60).fill('ignore'), openSync('/etc', 'r')];
  expect((await cliUser().cli(['run', 'ls', '/proc/self/fd'], { stdio })).stdout).toBe('0\n1\n2\n3\n');
});

test('run cancels the task when its output is closed', async () => {
  const { begin, json } = cliUser();
  const { child, printed, done } = begin(['run', 'sh', '-c', 'while :; do echo y; sleep 0.05; done']);
  await printed(/y/);
  child.stdout.destroy();
  expect((await done).code).toBe(141);
  expect((await json('ls')).items[0].state).toBe('cancelled');
});

test.each(['here', 'on a server'])('Ctrl-C cancels the task, %s', async (where) => {
  const { begin, json, serve } = cliUser();
  const env = where === 'here' ? {} : { COFFERDAM_URL: (await serve()).url };
  const sleep = uniqueSleep();
  const { child, printed, done } = begin(['run', 'sh', '-c', `echo up; ${sleep}`], { env, detached: true });
  await printed(/up/);
  process.kill(-child.pid, 'SIGINT');
  expect((await done).code).toBe(130);
  expect(processesRunning(sleep)).toEqual([]);
  expect((await json('ls')).items[0].state).toBe('cancelled');
});

test('a run can be cancelled from another terminal', async () => {
  const { begin, cli } = cliUser();
  const { printed, done } = begin(['run', '--id', 'x', 'sh', '-c', 'echo up; sleep 50']);
  await printed(/up/);
  expect((await cli(['cancel', 'x'])).stdout).toMatch(/^x\s+cancelled/);
  expect((await done).code).toBe(130);
});

test('a run on a server survives a dropped connection', async () => {
  const { begin, serve } = cliUser();
  const server = await serve();
  const relay = await relayTo(server.url);
  const env = { COFFERDAM_URL: relay.url, COFFERDAM_API_KEY: server.apiKey };
  const { printed, done } = begin(['run', '-i', 'sh', '-c', 'cat; sleep 1; echo two; exit 3'], {
    env,
    input: 'one\n',
  });
  await printed(/one/);
  relay.cut();
  expect(await done).toMatchObject({ code: 3, stdout: 'one\ntwo\n' });
});

test('several runs share a new data directory, also beside a server, and each runs only its own task', async () => {
  const { cli, json, serve } = cliUser();
  const runAll = (ids) => Promise.all(ids.map(async (id) => (await cli(['run', 'echo', id])).stdout));
  expect(await runAll(['1', '2', '3', '4'])).toEqual(['1\n', '2\n', '3\n', '4\n']);
  await cli(['submit'], { input: '{"id": "queued", "type": "untrusted", "cmd": "true"}' });
  await runAll(['5']);
  expect(await json('get', 'queued')).toMatchObject({ state: 'queued', attempt: 0 });

  const { client } = await serve();
  expect(await runAll(['6', '7', '8'])).toEqual(['6\n', '7\n', '8\n']);
  await client.get('queued', { wait: '50s' });
  expect((await client.list()).items.map(({ state, attempt }) => `${state} ${attempt}`)).toEqual(
    Array(9).fill('completed 1'),
  );
});
