import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { join } from 'node:path';
import { Duplex } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { retry } from '../../src/resilience/retry.ts';
import { encodeNumbers, OUTPUT_BUFFER_BYTES } from '../../src/runtimes/shared/init/frames.ts';
import { Init } from '../../src/runtimes/shared/init/init.ts';
import { removeTree } from '../../src/runtimes/shared/local/remove-tree.ts';
import { compile } from '../../src/runtimes/shared/native.ts';
import { makeDir, scratchDir } from '../support/scratch.ts';

const KEY = randomBytes(32);
const ENV = { PATH: '/usr/bin:/bin' };
let program: string;
beforeAll(() => {
  const directory = makeDir();
  program = join(directory, 'init');
  compile('init', program, ['-g', '-fsanitize=address,undefined', '-fno-sanitize-recover=all', '-Werror']);
  return () => removeTree(directory);
});

/** Starts the init as a pod does. It gets its own network namespace, because its socket's name is scoped to one. */
async function startPodInit() {
  const child = spawn('unshare', ['-rn', 'sh', '-c', 'echo; exec "$0" wait 0', program], {
    cwd: scratchDir(),
    env: ENV,
  });
  const errorOutput = text(child.stderr);
  onTestFinished(async () => {
    child.kill('SIGKILL');
    expect(await errorOutput).toBe('');
  });
  await once(child.stdout, 'data');

  async function attach(fencingToken, key = KEY) {
    const bridge = spawn('nsenter', [
      '-U',
      '-n',
      '--preserve-credentials',
      '-t',
      `${child.pid}`,
      program,
      'attach',
    ]);
    onTestFinished(() => void bridge.kill('SIGKILL'));
    bridge.stdin.on('error', () => {}).write(Buffer.concat([key, encodeNumbers(fencingToken)]));
    const init = new Init(Duplex.from({ readable: bridge.stdout, writable: bridge.stdin }));
    await init.ready;
    return init;
  }
  return { attach, first: await retry(() => attach(0), { retries: 100, baseMs: 10, maxMs: 200 }) };
}

test('a session needs the first key, and shuts out those with a lower fencing token', async () => {
  const { attach, first } = await startPodInit();
  await expect(attach(9, randomBytes(32))).rejects.toThrow('ended');
  expect(await first.resumeState()).toBeUndefined();
  const second = await attach(1);
  await first.closed;
  await expect(attach(0)).rejects.toThrow('ended');
  expect(await second.resumeState()).toBeUndefined();
});

test('a later session gets the exit, and the output from as far back as the output buffer holds', async () => {
  const { attach, first } = await startPodInit();
  const bytes = randomBytes(OUTPUT_BUFFER_BYTES + 100_001);
  const command = first.spawn(['sh', '-c', 'cat; echo oops >&2; exit 3'], ENV, '.', { reattachable: true });
  command.stdin.end(bytes);
  await Promise.all([buffer(command.stdout), text(command.stderr), command.exited]);

  const second = await attach(0);
  expect(await second.resumeState()).toMatchObject({ state: 'exited' });
  await expect(second.rejoin({ stdout: 100_000, stderr: 0 }).exited).rejects.toMatchObject({
    code: 'ERANGE',
  });
  const again = second.rejoin({ stdout: 100_001, stderr: 2 });
  expect((await buffer(again.stdout)).equals(bytes.subarray(100_001))).toBe(true);
  expect([await text(again.stderr), await again.exited]).toEqual(['ps\n', { exitCode: 3, signal: null }]);
});

test('a command that an earlier session killed is not taken to have exited', async () => {
  const { attach, first } = await startPodInit();
  first.spawn(['sleep', '60'], ENV, '.', { reattachable: true });
  await first.killAll();
  expect(await (await attach(1)).resumeState()).toMatchObject({ state: 'killed' });
});
