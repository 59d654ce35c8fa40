import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { Duplex } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import fc from 'fast-check';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { encodeFrame, encodeNumbers, encodeTexts, FRAME } from '../../src/runtimes/shared/init/frames.ts';
import { Init } from '../../src/runtimes/shared/init/init.ts';
import { removeTree } from '../../src/runtimes/shared/local/remove-tree.ts';
import { compile, RELEASE_FLAGS } from '../../src/runtimes/shared/native.ts';
import { processesRunning, uniqueSleep } from '../support/processes.ts';
import { makeDir, scratchDir } from '../support/scratch.ts';

const BUILDS = {
  'as shipped': RELEASE_FLAGS,
  'under the sanitizers': ['-g', '-O1', '-fsanitize=address,undefined', '-fno-sanitize-recover=all'],
};
const ENV = { PATH: '/usr/bin:/bin' };

describe.each(Object.entries(BUILDS))('the init, %s', (_, flags) => {
  let program: string;
  beforeAll(() => {
    const directory = makeDir();
    program = join(directory, 'init');
    compile('init', program, [...flags, '-Werror']);
    return () => removeTree(directory);
  });

  function startRaw(cwd) {
    const child = spawn(program, { cwd, env: {} });
    child.stdin.on('error', () => {});
    return { child, ended: Promise.all([once(child, 'exit'), text(child.stderr)]) };
  }

  /** Starts an init, and checks after the test that it exits cleanly, which is when a sanitizer reports a leak. */
  function start() {
    const cwd = scratchDir();
    const { child, ended } = startRaw(cwd);
    const init = new Init(Duplex.from({ readable: child.stdout, writable: child.stdin }));
    onTestFinished(async () => {
      init.close();
      expect(await ended).toEqual([[0, null], '']);
    });
    return { init, cwd, ended };
  }

  test('runs commands side by side, and a command whose output is not read blocks no other', async () => {
    const { init } = start();
    const unread = init.spawn(['yes'], ENV);
    const bytes = randomBytes(3_000_000);
    const copies = Array.from({ length: 4 }, () => init.spawn(['cat'], ENV));
    for (const { stdin } of copies) stdin.end(bytes);
    for (const { stdout, exited } of copies) {
      expect((await buffer(stdout)).equals(bytes)).toBe(true);
      expect(await exited).toEqual({ exitCode: 0, signal: null });
    }
    await init.killAll();
    expect(await unread.exited).toEqual({ exitCode: 137, signal: 'SIGKILL' });
  });

  test('gives commands default signals and only three descriptors', async () => {
    const { stdout } = start().init.spawn(
      ['sh', '-c', 'grep -E "^Sig(Ign|Blk)" /proc/self/status; ls /proc/self/fd'],
      ENV,
    );
    expect(await text(stdout)).toBe('SigBlk:\t0000000000000000\nSigIgn:\t0000000000000000\n0\n1\n2\n3\n');
  });

  test('refuses more commands than it has room for, and goes on', async () => {
    const { init } = start();
    const commands = Array.from({ length: 129 }, () => init.spawn(['cat'], ENV));
    await expect(commands.at(-1).exited).rejects.toMatchObject({ code: 'EMFILE' });
    await init.killAll();
    expect((await init.spawn(['true'], ENV).exited).exitCode).toBe(0);
  });

  test('kills all that it started when its input ends', async () => {
    const { init, ended } = start();
    const sleep = uniqueSleep();
    init.spawn(['sh', '-c', `(setsid ${sleep} &); ${sleep}`], ENV);
    await expect.poll(() => processesRunning(sleep)).toHaveLength(2);
    init.close();
    await ended;
    expect(processesRunning(sleep)).toEqual([]);
  });

  test('writes, lists and reads files', async () => {
    const { init, cwd } = start();
    const bytes = randomBytes(1_000_000);
    await init.writeFile('a/b/c', bytes, 0o644);
    expect((await init.readFile('a/b/c', bytes.length)).equals(bytes)).toBe(true);
    expect(await init.readFile('a/b/c', 1000)).toBeUndefined();

    const names = Array.from({ length: 1500 }, (_, i) => String(i).padEnd(255, 'x'));
    for (const name of names) writeFileSync(join(cwd, 'a', name), '');
    expect((await init.list('a')).map(({ name }) => name).sort()).toEqual([...names, 'b'].sort());
  });

  test('opens nothing outside its folder', async () => {
    const { init, cwd } = start();
    const outside = scratchDir();
    writeFileSync(join(outside, 'secret'), 'secret');
    mkdirSync(join(cwd, 'a'));
    symlinkSync(outside, join(cwd, 'a/folder'));
    symlinkSync(join(outside, 'secret'), join(cwd, 'file'));
    for (const path of [
      'file',
      'a/folder/secret',
      `${outside}/secret`,
      `a/../../..${outside}/secret`,
      '..',
      '',
    ]) {
      await expect(init.readFile(path, 100), path).rejects.toHaveProperty('code');
      await expect(init.writeFile(path, Buffer.from('x'), 0o644), path).rejects.toHaveProperty('code');
    }
    await expect(init.list('a/folder')).rejects.toHaveProperty('code');
    expect(readdirSync(outside)).toEqual(['secret']);
  });

  test('relays connections, each direction ending on its own', async () => {
    const { init } = start();
    const free = createServer().listen(0, '127.0.0.1');
    await once(free, 'listening');
    const { port } = free.address();
    await once(free.close(), 'close');

    await init.listen(port, async (connection) => {
      const request = await buffer(connection.iterator({ destroyOnReturn: false }));
      connection.end(request.reverse());
    });
    const echoed = async (bytes) =>
      (await buffer(connect(port, '127.0.0.1').end(bytes))).reverse().equals(bytes);
    const answers = await Promise.all(Array.from({ length: 8 }, () => echoed(randomBytes(700_000))));
    expect(answers).toEqual(Array(8).fill(true));
  });

  test('responds to any request with an answer or a clean exit', async () => {
    const cwd = scratchDir();
    const word = fc.constantFrom('', '.', 'a', 'a/b', 'x'.repeat(300), 'no-such-command');
    const payload = fc.oneof(
      fc.uint8Array({ maxLength: 12 }).map((bytes) => Buffer.from(bytes)),
      fc
        .tuple(fc.nat(3), fc.array(word, { maxLength: 3 }))
        .map(([n, words]) => Buffer.concat([encodeNumbers(n), encodeTexts(...words)])),
    );
    // A seccomp filter would also restrict the sanitizer, and a random port may belong to another program.
    const types = Object.values(FRAME).filter(
      (type) => ![FRAME.confine, FRAME.listen, FRAME.dial].includes(type),
    );
    const request = fc
      .tuple(fc.constantFrom(...types), fc.nat(4), payload)
      .map((parts) => encodeFrame(...parts));
    const survives = async (requests, tail) => {
      const { child, ended } = startRaw(cwd);
      child.stdout.resume();
      child.stdin.end(Buffer.concat([...requests, tail]));
      const [[code, signal], errorOutput] = await ended;
      expect([signal, code === 0 ? '' : 'init', errorOutput]).toEqual([
        null,
        errorOutput.slice(0, 4),
        expect.stringMatching(/^(init: [a-z ]+\n)?$/),
      ]);
    };
    const tail = fc.constantFrom(Buffer.alloc(0), Buffer.from([1, 0]), Buffer.alloc(9, 255));
    await fc.assert(fc.asyncProperty(fc.array(request, { maxLength: 6 }), tail, survives), {
      seed: 11,
      numRuns: 120,
    });
  });
});
