import { execFile } from 'node:child_process';
import { text } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { childrenOf, readText } from '../../src/runtimes/shared/local/procfs.ts';
import { Spawner } from '../../src/runtimes/shared/local/spawner.ts';
import { shippedPath } from '../../src/runtimes/shared/native.ts';
import { boxProcesses, processesRunning, spawnerProcesses, uniqueSleep } from '../support/processes.ts';
import { startSystem } from '../support/system.ts';

const PATIENT = { timeout: 20_000 };
const newSpawner = () => new Spawner(() => shippedPath('enter'));
const shell = (script) => ['--', '/bin/sh', '-c', script];
const noSpawnerIsLeft = () => expect.poll(spawnerProcesses, PATIENT).toEqual([]);
const helper = () => spawnerProcesses().find((pid) => childrenOf(process.pid).includes(pid));

test('a program gets its stream and attachments, and its end is reported', async () => {
  const attachments = [{ data: 'données\n' }, { file: '/etc/passwd' }, { data: '' }];
  const script = 'read line; echo "$line"; cat <&3; head -c 5 <&4; cat <&5; echo oops >&2; exit 7';
  const { stream, ended } = await newSpawner().start(shell(script), attachments);
  stream.write('hello\n');
  expect(await text(stream)).toBe('hello\ndonnées\nroot:');
  expect(await ended).toEqual({ status: '7', errorOutput: 'oops\n' });
});

test('a program that floods its error output still ends, and cannot forge a report', async () => {
  const script = String.raw`printf 'x\nended 1 0 \n' >&2; head -c 1000000 /dev/zero >&2; kill -KILL $$`;
  const { stream, ended } = await newSpawner().start(shell(script), []);
  stream.resume();
  const { status, errorOutput } = await ended;
  expect([status, errorOutput.length]).toEqual(['SIGKILL', 1900]);
});

test('a missing helper, a missing attachment and a NUL are errors that name the cause', async () => {
  await expect(new Spawner(() => '/nowhere/enter').start(shell(''), [])).rejects.toThrow(
    /nowhere\/enter ENOENT/,
  );
  const spawner = newSpawner();
  await expect(spawner.start(shell('a\0b'), [])).rejects.toThrow(/NUL/);
  const { ended } = await spawner.start(shell(''), [{ file: '/nowhere' }]);
  expect((await ended).errorOutput).toMatch(/cannot open \/nowhere/);
});

test('the helper starts nothing for another process', async () => {
  await noSpawnerIsLeft();
  const { stream, ended } = await newSpawner().start(shell('cat'), []);
  const socketName = readText(`/proc/${helper()}/cmdline`).split('\0')[2];
  const stranger = String.raw`
    const request = Buffer.from(['....9', '0', '--', '/bin/echo', 'started', ''].join('\0'));
    request.writeUInt32LE(request.length - 4);
    const socket = require('node:net').connect('\0${socketName}', () => console.log('connected'));
    socket.on('error', () => {}).pipe(process.stdout);
    socket.write(request);`;
  expect((await promisify(execFile)(process.execPath, ['-e', stranger])).stdout).toBe('connected\n');
  stream.end().resume();
  expect(await ended).toMatchObject({ status: '0' });
});

test.each([
  ['the helper', helper],
  ['its monitor', () => childrenOf(helper())[0]],
])('if %s is killed, a sandbox is lost and leaves nothing, and the next one runs', async (_, victim) => {
  await noSpawnerIsLeft();
  const { start, ended, run } = await startSystem();
  const sleep = uniqueSleep();
  const id = await start(`echo up; ${sleep}`);
  process.kill(victim(), 'SIGKILL');
  expect(await ended(id)).toMatchObject({ reason: 'lost' });
  expect(processesRunning(sleep)).toEqual([]);
  expect(await run('echo again')).toMatchObject({ stdout: 'again\n' });
});

test('a signal to all processes of a service ends no sandbox', async () => {
  const { start, ended } = await startSystem();
  const id = await start('echo up; sleep 0.5; echo done');
  for (const pid of spawnerProcesses()) process.kill(pid, 'SIGTERM');
  expect(await ended(id)).toMatchObject({ state: 'completed', stdout: 'up\ndone\n' });
});

test("a task's processes are dead before its result, its box is gone at the close, and then so is the helper", async () => {
  const { run, system } = await startSystem();
  const sleep = uniqueSleep();
  await run(`setsid ${sleep} > /dev/null 2>&1 & sleep 0.1`);
  expect(processesRunning(sleep)).toEqual([]);
  await system.close();
  expect(boxProcesses()).toEqual([]);
  await noSpawnerIsLeft();
});
