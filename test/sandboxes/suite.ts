import { createHash, randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { KiB, MiB } from '../../src/primitives/units.ts';
import { scratchDir } from '../support/scratch.ts';
import { execUntilOutput, refusal, sharedServer } from './shared-server.ts';

const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');

/** What a live sandbox must do on every runtime. Its commands need no more than BusyBox. */
export function liveSuite({ isolation, settings = () => ({}) }) {
  const server = sharedServer(settings);
  let box: Awaited<ReturnType<typeof server.create>>;
  beforeAll(async () => {
    const spec = { env: { KEPT: '$(a) $$', MODE: 'first' }, files: { 'bin/hi': '#!/bin/sh\necho hi' } };
    box = await server.client.sandboxes.create({ ...spec, isolation, lease: '30m' });
    return () => box.remove();
  });
  const stdoutOf = async (cmd, options = {}) => (await box.exec(cmd, options)).stdout;
  const countSleepers = (seconds) =>
    stdoutOf(`cat /proc/[0-9]*/cmdline | tr '\\0' ' ' | grep -o 'slee[p] ${seconds}' | wc -l`).then(Number);

  describe('a command', () => {
    test("has the sandbox's files and variables, and its own on top", async () => {
      expect(await stdoutOf('bin/hi; pwd; echo "$KEPT $MODE"')).toBe('hi\n/workspace\n$(a) $$ first\n');
      expect(await stdoutOf('pwd; echo $MODE; cat', { cwd: 'bin', env: { MODE: '2' }, stdin: 'in' })).toBe(
        '/workspace/bin\n2\nin',
      );
      expect(await stdoutOf(['echo', '$MODE; *'])).toBe('$MODE; *\n');
    });

    test.each([
      ['printf a; printf b >&2; exit 3', { exitCode: 3, signal: null, stdout: 'a', stderr: 'b' }],
      ["printf '\\342'; sleep 0.05; printf '\\202\\254'", { exitCode: 0, stdout: '€' }],
      ['cat', { exitCode: 0, stdout: '' }],
      [['no-such-command'], { exitCode: 127, stderr: expect.stringContaining('not found') }],
      ['kill -9 $$', { exitCode: 137, signal: 'SIGKILL' }],
    ])('%s ends with the right exit and output', async (cmd, expected) => {
      expect(await box.exec(cmd)).toMatchObject({ reason: 'exited', truncated: false, ...expected });
    });

    test('streams while others run, and takes input as it comes', async () => {
      const cats = await Promise.all(
        [1, 2, 3].map((n) => execUntilOutput(box, `echo ${n}; cat`, { interactive: true })),
      );
      for (const { command } of cats.toReversed()) await command.write('more').then(command.closeInput);
      const outcomes = await Promise.all(cats.map(({ outcome }) => outcome));
      expect(outcomes.map(({ stdout }) => stdout)).toEqual(['1\nmore', '2\nmore', '3\nmore']);
      await expect(cats[0].command.write('late')).rejects.toMatchObject(refusal('conflict', 'is closed'));
    });

    test('loses no byte to a slow reader', async () => {
      const bytes = randomBytes(3 * MiB);
      const pieces = [];
      const onStdout = (piece) => pieces.push(piece) < 4 && box.exec('true');
      expect(await box.exec('cat', { stdin: bytes, onStdout })).toMatchObject({ exitCode: 0 });
      expect(sha256(Buffer.concat(pieces))).toBe(sha256(bytes));
    });

    test('in the background is listed, followed and killed with its children', async () => {
      const command = await box.start('sleep 9001 & sleep 9001 & echo $$; wait');
      await expect.poll(() => countSleepers(9001)).toBeGreaterThan(0);
      expect(await box.commands()).toContainEqual(expect.objectContaining({ pid: command.pid, end: null }));
      const outcome = await command.wait({ onStdout: () => command.kill('SIGTERM') });
      expect(outcome).toMatchObject({ stdout: `${command.pid}\n`, exitCode: 143 });
      await expect.poll(() => countSleepers(9001)).toBe(0);
      await expect(box.command(999_999).kill()).rejects.toMatchObject(refusal('not_found'));
    });

    test('that nobody reads keeps only its last output, and says so', async () => {
      const command = await box.start('seq 400000');
      await expect.poll(async () => (await box.commands()).at(-1).end).toMatchObject({ exitCode: 0 });
      const { stdout, truncated } = await command.wait();
      expect([truncated, stdout.slice(-14)]).toEqual([true, '399999\n400000\n']);
      expect(stdout.length).toBeGreaterThanOrEqual(256 * KiB);
      expect(stdout.length).toBeLessThan(1.5 * MiB);
    });

    test('is killed at its timeout, or when its caller aborts', async () => {
      expect(await box.exec('sleep 9002', { timeout: '50ms' })).toMatchObject({
        reason: 'timeout',
        exitCode: 137,
      });
      const stop = new AbortController();
      const { outcome } = await execUntilOutput(box, 'echo up; sleep 9002', { signal: stop.signal });
      stop.abort(new Error('Enough.'));
      await expect(outcome).rejects.toThrow('Enough.');
      await expect.poll(() => countSleepers(9002)).toBe(0);
    });

    test('ends with its main process, and what it leaves running may go on printing', async () => {
      const daemon = 'until [ -e go ]; do sleep 0.05; done; seq 100000 && touch survived';
      expect((await stdoutOf(`(${daemon}) & seq 20000`)).split('\n')).toHaveLength(20_001);
      await box.files.write('go', '');
      await expect.poll(() => stdoutOf('ls')).toContain('survived');
    });
  });

  describe('files', () => {
    test('carry any bytes, under any name, in and out', async () => {
      const pieces = Array.from({ length: 5 }, () => randomBytes(MiB));
      const path = 'a b/ü?#%2F\n$(x)/data';
      expect(await box.files.write(path, pieces)).toMatchObject({
        path: `/workspace/${path}`,
        size: 5 * MiB,
      });
      const digest = sha256(Buffer.concat(pieces));
      expect([sha256(await box.files.read(path)), await stdoutOf(['sha256sum', path])]).toEqual([
        digest,
        expect.stringContaining(digest),
      ]);
      await box.files.write(path, '');
      expect(await box.files.read(path)).toHaveLength(0);
    });

    test('are listed, moved and removed', async () => {
      const { files } = box;
      await files.mkdir('/home/user/d/e');
      await files.write('/tmp/run', '#!/bin/sh\necho ran', { executable: true });
      await files.move('/tmp/run', '/home/user/d/run');
      expect(
        await stdoutOf('ln -s run link; ./link; test -e /tmp/run || echo moved', { cwd: '/home/user/d' }),
      ).toBe('ran\nmoved\n');
      await files.move('/home/user/d', '/home/user/new/d');
      expect(await files.list('/home/user/new/d')).toMatchObject([
        { name: 'e', kind: 'directory' },
        { name: 'link', kind: 'link', target: 'run' },
        { name: 'run', kind: 'file', size: 18, mode: 0o755 },
      ]);
      await files.remove('/home/user/new');
      expect(await files.list('/home/user')).toEqual([]);
      expect(await files.list('/')).toContainEqual(expect.objectContaining({ path: '/workspace' }));
    });

    test('that cannot be accessed are refused with the cause', async () => {
      const { files } = box;
      await box.exec('mkfifo /tmp/fifo');
      await expect(files.read('missing')).rejects.toMatchObject(
        refusal('not_found', 'missing.*no such file'),
      );
      await expect(files.read('bin')).rejects.toMatchObject(refusal('invalid', 'directory'));
      await expect(files.list('bin/hi')).rejects.toMatchObject(refusal('invalid', 'not a directory'));
      await expect(files.read('/tmp/fifo')).rejects.toMatchObject(refusal('invalid'));
      await expect(files.write('/bin/x', randomBytes(4 * MiB))).rejects.toMatchObject(refusal('forbidden'));
    });

    test('follow a link within the sandbox, and never out of it or into its init', async () => {
      const planted = join(scratchDir(), 'planted');
      writeFileSync(planted, 'planted-secret');
      await box.exec(['sh', '-c', 'ln -s "$0" out; ln -s /proc/self/mem mem; ln -s bin in', planted]);
      expect(String(await box.files.read('in/hi'))).toContain('echo hi');
      for (const path of ['out', planted, `../../..${planted}`])
        await expect(box.files.read(path)).rejects.toMatchObject(refusal('not_found'));
      for (const call of [
        () => box.files.read('mem'),
        () => box.files.write('mem', 'x'),
        () => box.files.read('/proc/1/environ'),
      ])
        await expect(call()).rejects.toMatchObject(refusal('forbidden'));
      await box.files.remove('in');
      expect(await stdoutOf('bin/hi')).toBe('hi\n');
    });
  });

  test('a full disk fails the write, and too much memory ends the sandbox', async () => {
    const small = await server.create({ isolation, resources: { memory: '64Mi' } });
    await expect(small.files.write('big', Array(40).fill(Buffer.alloc(MiB)))).rejects.toThrow(
      /no space left|i\/o error/,
    );
    await small.files.remove('big');
    expect(await small.exec('x=x; while :; do x=$x$x; done')).toMatchObject({ reason: 'oom' });
    expect((await server.client.get(small.id, { wait: '50s' })).result).toMatchObject({ reason: 'oom' });
  });

  test("is its tenant's alone, is audited, and ends when its lease runs out", async () => {
    const owner = await server.tenant('owner');
    const stranger = await server.tenant('stranger', { admin: true });
    const mine = await server.create({ isolation, env: { A: 'secret-one' } }, owner);
    await mine.files.write('f', 'text');
    await mine.files.read('f');
    await mine.exec('exit 2', { env: { B: 'secret-two' } });
    const { command, outcome } = await execUntilOutput(mine, 'echo up; sleep 9003');

    const calls = ['GET ', 'DELETE ', 'POST /renew', 'GET /commands', `POST /commands/${command.pid}/kill`];
    for (const call of [...calls, 'POST /commands', 'GET /files?path=f', 'PUT /files?path=f']) {
      const [method, path] = call.split(' ');
      const reply = await fetch(`${server.url}/api/v1/sandboxes/${mine.id}${path}`, {
        method,
        headers: { authorization: `Bearer ${stranger.token}` },
        body: call === 'POST /commands' ? '{"cmd": "true"}' : undefined,
      });
      expect((await reply.json()).detail, call).toMatch(/^There is no sandbox/);
    }
    expect((await stranger.sandboxes.list()).items).toEqual([]);

    await mine.renew('1s');
    expect(await outcome).toMatchObject({ reason: 'lease_expired', exitCode: null });
    expect(await owner.get(mine.id, { wait: '50s' })).toMatchObject({
      state: 'failed',
      attempt: 1,
      result: { reason: 'lease_expired', isolation },
    });
    await expect(mine.exec('true')).rejects.toMatchObject(refusal('gone', 'lease ran out'));

    const trail = async () => (await owner.audit({ task: mine.id })).items;
    await expect.poll(async () => (await trail()).at(-1)?.action).toBe('teardown');
    const file = { path: '/workspace/f', size: 4, sha256: sha256('text') };
    expect((await trail()).filter(({ action }) => /^(file|command)_/.test(action))).toMatchObject([
      { action: 'file_write', status: 'success', details: file, key_id: owner.keyId },
      { action: 'file_read', status: 'success', details: file },
      { action: 'command_start', details: { cmd: 'exit 2', env: ['B'] } },
      { action: 'command_end', status: 'failure', details: { exitCode: 2 } },
      { action: 'command_start', details: { pid: command.pid } },
      { action: 'command_end', details: { pid: command.pid, reason: 'lease_expired' } },
    ]);
    expect(JSON.stringify(await trail())).not.toContain('secret-');
  });
}
