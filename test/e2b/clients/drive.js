// Uses Cofferdam as a program that was written for E2B would. Prints the name of each step that has passed.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import {
  AuthenticationError,
  CommandExitError,
  FileNotFoundError,
  NotFoundError,
  Sandbox,
  TimeoutError,
} from 'e2b';

const step = (name, check) => check().then(() => console.log(name));
const metadata = { 'made by': 'js & co=100%' };
const sandbox = await Sandbox.create({ envs: { GREETING: 'hello' }, metadata, timeoutMs: 120_000 });
const { commands, files, sandboxId } = sandbox;

await step('run', async () => {
  const { stdout, stderr, exitCode } = await commands.run('echo $GREETING $WHO; pwd; echo ~; echo é >&2', {
    envs: { WHO: 'you' },
  });
  assert.deepEqual([stdout, stderr, exitCode], ['hello you\n/home/user\n/home/user\n', 'é\n', 0]);
  assert.equal((await commands.run('pwd', { cwd: '/tmp' })).stdout, '/tmp\n');
  await assert.rejects(
    commands.run('echo no >&2; exit 3'),
    (error) => error instanceof CommandExitError && error.exitCode === 3 && error.stderr === 'no\n',
  );
  assert.equal((await commands.run('seq 200000')).stdout.split('\n').length, 200_001);
  await assert.rejects(commands.run('sleep 60', { timeoutMs: 300 }), TimeoutError);
});

await step('stream and stdin', async () => {
  const heard = Promise.withResolvers();
  const cat = await commands.run('cat', { background: true, stdin: true, onStdout: heard.resolve });
  await commands.sendStdin(cat.pid, 'one\n');
  assert.equal(await heard.promise, 'one\n');
  await commands.closeStdin(cat.pid);
  assert.equal((await cat.wait()).stdout, 'one\n');
});

await step('background, list and kill', async () => {
  const started = await commands.run('echo $$; sleep 60', { background: true });
  await started.disconnect();
  const listed = (await commands.list()).find(({ pid }) => pid === started.pid);
  assert.deepEqual(listed.args, ['-l', '-c', 'echo $$; sleep 60']);
  const heard = Promise.withResolvers();
  const again = await commands.connect(started.pid, { onStdout: heard.resolve });
  assert.equal(await heard.promise, `${started.pid}\n`);
  assert.equal(await commands.kill(started.pid), true);
  await assert.rejects(again.wait(), { exitCode: 137 });
  assert.equal(await commands.kill(started.pid), false);
});

await step('read and write', async () => {
  assert.equal((await files.write('notes/a.txt', 'é\r\n')).path, '/home/user/notes/a.txt');
  assert.equal((await commands.run('cat notes/a.txt')).stdout, 'é\r\n');
  const bytes = randomBytes(20_000_000);
  await files.write('whole', new Blob([bytes]));
  await files.write('streamed', new Blob([bytes]).stream());
  for (const name of ['whole', 'streamed'])
    assert.ok(bytes.equals(await files.read(name, { format: 'bytes' })));
  await files.write('zipped', 'small', { gzip: true });
  await files.write([
    { path: 'notes/deep/"b" é.txt', data: 'b' },
    { path: '/tmp/empty', data: '' },
  ]);
  const texts = await Promise.all(
    ['zipped', '~/notes/deep/"b" é.txt', '/tmp/empty'].map((path) => files.read(path)),
  );
  assert.deepEqual(texts, ['small', 'b', '']);
  await assert.rejects(files.read('missing'), FileNotFoundError);
  await assert.rejects(files.write('/usr/x', new Blob([bytes])), /read-only/);
});

await step('list, exists, mkdir, rename and remove', async () => {
  const listed = await files.list('notes', { depth: 2 });
  assert.deepEqual(
    listed.map(({ name, type }) => `${type} ${name}`),
    ['file a.txt', 'dir deep', 'file "b" é.txt'],
  );
  assert.deepEqual([listed[0].size, listed[0].permissions], [4, '-rw-r--r--']);
  assert.deepEqual([await files.makeDir('x/y'), await files.makeDir('x/y')], [true, false]);
  assert.equal((await files.rename('notes', 'x/y/z')).path, '/home/user/x/y/z');
  assert.deepEqual([await files.exists('notes'), await files.exists('x/y/z/a.txt')], [false, true]);
  await files.remove('x');
  assert.equal(await files.exists('x'), false);
});

await step('connect, list and set timeout', async () => {
  const other = await Sandbox.create({ allowInternetAccess: false });
  assert.equal((await other.getInfo()).allowInternetAccess, false);
  assert.equal(await (await Sandbox.connect(sandboxId)).files.read('zipped'), 'small');
  const found = await Sandbox.list({ query: { metadata } }).nextItems();
  assert.deepEqual(
    found.map((info) => [info.sandboxId, info.metadata]),
    [[sandboxId, metadata]],
  );
  const pages = Sandbox.list({ limit: 1 });
  const paged = [...(await pages.nextItems()), ...(await pages.nextItems())];
  assert.deepEqual(
    paged.map((info) => info.sandboxId),
    [other.sandboxId, sandboxId],
  );

  await sandbox.setTimeout(3_600_000);
  const { startedAt, endAt } = await sandbox.getInfo();
  assert.ok(endAt - startedAt >= 3_600_000);
  await other.setTimeout(1000);
  while (await other.isRunning()) await new Promise((resolve) => setTimeout(resolve, 50));
});

await step('not supported', async () => {
  await assert.rejects(sandbox.pause(), /\/pause is not supported/);
  await assert.rejects(sandbox.getMetrics(), /\/metrics is not supported/);
  await assert.rejects(
    files.watchDir('.', () => {}),
    /WatchDir is not supported/,
  );
  await assert.rejects(sandbox.pty.create({ cols: 80, rows: 24, onData() {} }), /\(pty\) is not supported/);
  await assert.rejects(commands.run('id', { user: 'root' }), /"root" is not supported/);
  await assert.rejects(Sandbox.create({ network: { denyOut: ['0.0.0.0/0'] } }), /"network" is not supported/);
  await assert.rejects(Sandbox.create({ apiKey: `e2b_${'0'.repeat(40)}` }), AuthenticationError);
});

await step('kill', async () => {
  const sleeper = await commands.run('sleep 60', { background: true });
  assert.equal(await sandbox.isRunning(), true);
  assert.deepEqual([await Sandbox.kill(sandboxId), await Sandbox.kill(sandboxId)], [true, false]);
  assert.equal(await sandbox.isRunning(), false);
  await assert.rejects(sleeper.wait(), /It was removed/);
  await assert.rejects(commands.run('true'), NotFoundError);
  await assert.rejects(Sandbox.connect(sandboxId), NotFoundError);
  await assert.rejects(sandbox.setTimeout(5000), NotFoundError);
});
