import { randomBytes } from 'node:crypto';
import { beforeEach, describe, expect, test } from 'vitest';
import { MiB } from '../../src/primitives/units.ts';
import { boxProcesses, processesRunning, uniqueSleep } from '../support/processes.ts';
import { startSystem } from '../support/system.ts';

/**
 * Tests what every runtime must do, through a whole control plane. The tests need only a shell and the tools of
 * busybox. `setUp` returns the settings and the spec fields that select the runtime. For a runtime that is slow to
 * start a command, `slack` adds that many seconds wherever a command must print before its timeout.
 */
export function runtimeSuite({ runtime: name, isolation, setUp, slack = 0 }) {
  async function startRuntime(extraSettings = {}) {
    const { settings, spec } = setUp();
    const started = await startSystem({ ...settings, ...extraSettings }, spec);
    return { ...started, runtime: started.system.machine.runtimes.find((runtime) => runtime.name === name) };
  }
  const run = async (cmd, spec = {}) => (await startRuntime()).run(cmd, spec);

  // This check is registered first, so that it runs after the test's own clean-up.
  beforeEach(({ onTestFinished }) => onTestFinished(() => expect.poll(boxProcesses).toEqual([])));

  describe('output', () => {
    test('is exactly what was printed, on separate streams', async () => {
      expect(await run('printf hello; printf oops >&2')).toMatchObject({
        state: 'completed',
        reason: 'exited',
        exitCode: 0,
        isolation,
        stdout: 'hello',
        stderr: 'oops',
        truncated: false,
      });
    });

    test('keeps a character that is split between writes, streamed and stored', async () => {
      const { api, submit, ended } = await startRuntime();
      const { id } = await submit(String.raw`printf '\342'; sleep 0.2; printf '\202\254'`);
      const streamed = [];
      for await (const bytes of api.logs(id, { follow: true })) streamed.push(bytes);
      expect(Buffer.concat(streamed).toString()).toBe('€');
      expect((await ended(id)).stdout).toBe('€');
    });

    test('keeps bytes that are not text', async () => {
      expect([...(await run(String.raw`printf '\377\000'`)).bytes]).toEqual([255, 0]);
    });

    test('is cut off at the limit, and marked', async () => {
      const task = await (await startRuntime({ maxOutput: '100Ki' })).run('yes', { timeout: 2 + slack });
      expect(task).toMatchObject({ reason: 'timeout', truncated: true, stdout: 'y\n'.repeat(51_200) });
    });

    test('past the limit does not stop the command, and at the limit is not marked', async () => {
      const { run } = await startRuntime({ maxOutput: 1000 });
      expect(await run('head -c 3000000 /dev/zero; echo end >&2')).toMatchObject({
        exitCode: 0,
        truncated: true,
        stderr: 'end\n',
      });
      expect(await run('head -c 1000 /dev/zero')).toMatchObject({ truncated: false });
    });

    test('is all there as soon as the task has ended', async () => {
      const lines = Array.from({ length: 100_000 }, (_, i) => `${i + 1}\n`);
      expect((await run('seq 100000')).stdout).toBe(lines.join(''));
    });
  });

  describe('a task', () => {
    test('that times out keeps what was printed', async () => {
      expect(await run('printf partial; sleep 50', { timeout: 1 + slack })).toMatchObject({
        state: 'failed',
        reason: 'timeout',
        stdout: 'partial',
      });
    });

    test('that is cancelled leaves no descendant', async () => {
      const { api, start, runtime } = await startRuntime();
      const sleep = uniqueSleep();
      const id = await start(`${sleep} & setsid sh -c 'echo up; exec ${sleep}' & wait`);
      expect(await runtime.list()).toHaveLength(1);
      expect(await api.cancel(id)).toMatchObject({ state: 'cancelled', result: { reason: 'cancelled' } });
      expect(processesRunning(sleep)).toEqual([]);
      expect(await runtime.list()).toEqual([]);
    });

    test('ends when its main process does, and leaves no background process', async () => {
      const sleep = uniqueSleep();
      expect(await run(`(trap '' HUP; exec ${sleep}) &`)).toMatchObject({ state: 'completed' });
      expect(processesRunning(sleep)).toEqual([]);
    });

    test('that reads stdin, and was given none, ends at once', async () => {
      expect(await run(['cat'])).toMatchObject({ exitCode: 0, stdout: '' });
    });

    test('exits with 127 for an unknown command, and 126 for a file that cannot run', async () => {
      const { run } = await startRuntime();
      expect(await run(['no-such-command'])).toMatchObject({
        exitCode: 127,
        stderr: 'cofferdam: no-such-command: command not found\n',
      });
      expect(await run(['./data'], { files: { data: 'x' } })).toMatchObject({ exitCode: 126 });
    });

    test('tells a signal from an exit code, and neither is oom', async () => {
      const { run } = await startRuntime();
      const resources = { memory: '256Mi' };
      expect(await run('kill -9 $$', { resources })).toMatchObject({
        reason: 'exited',
        exitCode: 137,
        signal: 'SIGKILL',
      });
      expect(await run('exit 137', { resources })).toMatchObject({
        reason: 'exited',
        exitCode: 137,
        signal: null,
      });
    });

    test('ends as oom when it takes 256Mi under a limit of 64Mi', async () => {
      const task = await run('dd if=/dev/zero of=/dev/null bs=256M count=1', {
        resources: { memory: '64Mi' },
      });
      expect(task).toMatchObject({ state: 'failed', reason: 'oom', error: expect.stringContaining('64Mi') });
    });

    test('gets its true exit or is lost, and never a guess, when the connection to the box is cut', async () => {
      const { start, ended, runtime } = await startRuntime();
      const id = await start(`echo up; sleep ${runtime.rejoin ? 5 : 60}; echo on; exit 3`);
      (await runtime.list())[0].init.close();
      expect(await ended(id)).toMatchObject(
        runtime.rejoin
          ? { state: 'failed', reason: 'exited', exitCode: 3, stdout: 'up\non\n' }
          : { state: 'dead', reason: 'lost', exitCode: null, stdout: 'up\n' },
      );
    });
  });

  describe('input and files', () => {
    test('arguments and variables arrive unchanged', async () => {
      const awkwardText = `$(NAME) $$ "a b" 'c'\n=€`;
      const task = await run(['sh', '-c', 'printf "%s|%s|%s" "$0" "$1" "$ODD"', awkwardText, ''], {
        env: { ODD: awkwardText },
      });
      expect(task.stdout).toBe(`${awkwardText}||${awkwardText}`);
    });

    test('any bytes pass through stdin, files and outputs', async () => {
      const { api, run } = await startRuntime();
      const bytes = randomBytes(MiB + 1);
      const base64 = bytes.toString('base64');
      const task = await run(
        'mkdir -p out/deep; cp in/a.bin out/deep/b.bin; : >out/empty.bin; : >out/c.txt; cat',
        {
          stdin: { base64 },
          files: { 'in/a.bin': { base64 } },
          outputs: ['out/**/*.bin'],
        },
      );
      expect(task.bytes.equals(bytes)).toBe(true);
      expect(task.files).toMatchObject([
        { path: 'out/deep/b.bin', size: bytes.length },
        { path: 'out/empty.bin', size: 0 },
      ]);
      expect((await api.file(task.id, 'out/deep/b.bin')).equals(bytes)).toBe(true);
      expect(await api.file(task.id, 'out/empty.bin')).toHaveLength(0);
    });

    test('input that is never read harms nothing', async () => {
      expect(await run('true', { stdin: 'x'.repeat(2 * MiB) })).toMatchObject({ state: 'completed' });
    });

    test('a script with a first line of #! can be run', async () => {
      expect((await run(['./go'], { files: { go: '#!/bin/sh\necho went' } })).stdout).toBe('went\n');
    });

    test('outputs follow no link and open no pipe', async () => {
      const task = await run('ln -s /etc/passwd file; ln -s /etc folder; mkfifo pipe; echo 1 >real', {
        outputs: ['file', 'folder/passwd', 'pipe', 'real'],
      });
      expect(task.files.map(({ path }) => path)).toEqual(['real']);
      expect(task.omittedFiles.map(({ path }) => path)).toEqual(['file', 'folder', 'pipe']);
    });

    test('outputs over the limit are named, and those of a failed task are kept', async () => {
      const { run } = await startRuntime({ maxOutputFiles: '1Ki' });
      const task = await run('head -c 2000 /dev/zero >a; echo 1 >b; exit 1', { outputs: ['*'] });
      expect(task.omittedFiles).toEqual([{ path: 'a', why: expect.stringContaining('1Ki') }]);
      expect(task.files).toMatchObject([{ path: 'b' }]);
    });

    test('a file that cannot be written fails the task by name', async () => {
      const task = await run('echo ran', { files: { a: '1', 'a/b': '2' } });
      expect(task).toMatchObject({
        state: 'failed',
        reason: 'error',
        stdout: '',
        error: expect.stringContaining('"a/b"'),
      });
    });

    test("the server's environment is not passed on", async () => {
      process.env.PLANTED_ON_THE_HOST = 'planted-value';
      const { stdout } = await run('env; cat /proc/self/environ /proc/$PPID/environ');
      expect(stdout).toContain('PATH=');
      expect(stdout).not.toContain('planted-value');
    });
  });

  test('usage is measured', async () => {
    const work =
      'dd if=/dev/zero of=/dev/null bs=80M count=4; i=0; while [ $i -lt 50000 ]; do i=$((i+1)); done';
    const { usage } = await run(work, { resources: { memory: '512Mi' } });
    expect(usage.peakMemoryBytes).toBeGreaterThan(80 * MiB);
    expect(usage.peakMemoryBytes).toBeLessThan(400 * MiB);
    expect(usage.cpuMs).toBeGreaterThan(10);
    expect(usage).toMatchObject({ diskReadBytes: expect.any(Number), diskWriteBytes: expect.any(Number) });
  });

  test('a busy loop gets no more than its share of the CPU', async () => {
    const { usage } = await run('while :; do :; done', { timeout: 2 + slack, resources: { cpus: 0.25 } });
    expect(usage.cpuMs).toBeLessThan(0.6 * usage.wallMs);
  });

  test('teardown is idempotent, and an aborted provision leaves nothing', async () => {
    const { runtime } = await startRuntime();
    const box = await runtime.provision({ name: 'twice', resources: {} }, new AbortController().signal);
    await Promise.all([box.teardown(), box.teardown()]);
    await box.teardown();

    const controller = new AbortController();
    const provisioning = runtime.provision({ name: 'aborted', resources: {} }, controller.signal);
    controller.abort(new Error('never mind'));
    await expect(provisioning).rejects.toThrow('never mind');
    expect(await runtime.list()).toEqual([]);
  });
}
