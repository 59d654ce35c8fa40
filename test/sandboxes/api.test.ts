import { describe, expect, onTestFinished, test } from 'vitest';
import { KiB, MiB } from '../../src/primitives/units.ts';
import { startPlane } from '../support/plane.ts';
import { boxProcesses } from '../support/processes.ts';
import { startRegistry } from '../support/registry.ts';
import { execUntilOutput, refusal, sharedServer } from './shared-server.ts';

describe('over HTTP', () => {
  const server = sharedServer(() => ({
    worker: { memory: '512Mi' },
    sandboxes: { slots: 2, maxCalls: 70, warm: 0 },
  }));

  test.each([
    [{ cmd: 'true' }, 'cmd: does not apply'],
    [{ timeout: '1m' }, 'timeout: does not apply'],
    [{ type: 'trusted' }, 'type: must be "sandbox"'],
    [{ leese: '1m' }, 'did you mean "lease"'],
    [{ resources: { memory: '1000Gi' } }, 'COFFERDAM_MAX_MEMORY'],
    [{ isolation: 'microvm' }, 'microvm is required'],
    ['text', 'must be an object'],
  ])('%j is refused', async (spec, words) => {
    await expect(server.client.sandboxes.create(spec)).rejects.toMatchObject(refusal('invalid', words));
  });

  test('a sandbox is a task, and creating it again with the same id returns the same sandbox', async () => {
    const { client } = server;
    const spec = { id: 'a/b c', isolation: 'process' };
    await (await server.create(spec)).files.write('kept', 'yes');
    const again = await client.sandboxes.create(spec);
    expect(String(await again.files.read('kept'))).toBe('yes');

    const [listed] = (await client.list({ type: 'sandbox' })).items;
    expect(listed).toMatchObject({
      id: 'a/b c',
      state: 'running',
      spec: { leaseMs: 300_000, maxRetries: 0 },
    });
    const shortened = await again.renew('1m');
    expect((await client.heartbeat(again.id)).leaseEndsAt > shortened.leaseEndsAt).toBe(true);
    const { outcome } = await execUntilOutput(again, 'echo up; sleep 60');
    expect(await client.cancel(again.id)).toMatchObject({
      state: 'cancelled',
      result: { isolation: 'container' },
    });
    expect(await outcome).toMatchObject({ reason: 'cancelled', exitCode: null });
    await expect(again.renew()).rejects.toMatchObject(refusal('gone', 'It was removed'));
    expect((await client.sandboxes.list()).items).toEqual([]);
  });

  test('a full pool holds up no task, and says why another sandbox must wait', async () => {
    const { client } = server;
    await Promise.all([server.create(), server.create()]);
    const third = client.sandboxes.create({ id: 'third' }, { wait: '50ms' });
    await expect(third).rejects.toMatchObject(refusal('unavailable', 'waiting for a free slot'));
    expect((await client.get('third')).state).toBe('cancelled');
    const task = await client.submit({ type: 'untrusted', cmd: 'true' }, { wait: '50s' });
    expect(task.state).toBe('completed');
    await expect(client.sandboxes.connect(task.id)).rejects.toMatchObject(refusal('not_found'));
  });

  test("a key without the type cannot use its tenant's sandboxes", async () => {
    const { id } = await server.create();
    const { sandboxes } = await server.tenant('default', { types: ['untrusted'] });
    await expect(sandboxes.create()).rejects.toMatchObject(refusal('forbidden'));
    await expect((await sandboxes.connect(id)).exec('true')).rejects.toMatchObject(refusal('forbidden'));
  });

  test('bad calls are refused, and commands and calls are bounded', async () => {
    const box = await server.create();
    await expect(box.exec('true', { cdw: '/' })).rejects.toMatchObject(
      refusal('invalid', 'did you mean "cwd"'),
    );
    await expect(box.files.read('a\0b')).rejects.toMatchObject(refusal('invalid', 'path: .*NUL'));
    await expect(box.exec(Array(9).fill('x'.repeat(60_000)))).rejects.toMatchObject(
      refusal('invalid', '512Ki'),
    );
    const broken = (function* () {
      yield Buffer.from('half');
      throw new Error('The disk broke.');
    })();
    await expect(box.files.write('f', broken)).rejects.toThrow('The disk broke.');

    const sleepers = await Promise.all(Array.from({ length: 64 }, () => box.start(['sleep', '60'])));
    await expect(box.exec('true')).rejects.toMatchObject(refusal('rate_limited', '64 commands'));
    await Promise.all(sleepers.map((command) => command.kill()));
    await expect.poll(() => box.commands()).toHaveLength(16);
    await expect.poll(() => box.files.mkdir('d').catch(({ message }) => message)).toMatch('MAX_CALLS');
  });

  test('a command that cannot be forked is refused, and the sandbox goes on', async () => {
    const box = await server.create({ resources: { pids: 1 } });
    const only = await box.start(['sleep', '60']);
    await expect(box.exec(['true'])).rejects.toMatchObject(
      refusal('rate_limited', 'Cannot start the command'),
    );
    await only.kill().then(only.wait);
    expect((await box.exec(['true'])).exitCode).toBe(0);
  });
});

test('the library needs no server, and at its close waits for commands but not for leases', async () => {
  const { plane } = await startPlane({ drainTimeout: '1h' });
  let id: string;
  {
    await using temporary = await plane.sandboxes.create();
    id = temporary.id;
  }
  expect((await plane.get(id)).state).toBe('cancelled');

  const idle = await plane.sandboxes.create();
  const busy = await plane.sandboxes.create();
  const { command, outcome } = await execUntilOutput(busy, 'echo up; cat', { interactive: true });
  const closed = plane.close();
  await expect
    .poll(async () => (await idle.get()).result)
    .toMatchObject({ reason: 'lost', error: expect.stringContaining('shut down') });
  await command.closeInput();
  expect(await outcome).toMatchObject({ exitCode: 0 });
  await closed;
  expect(boxProcesses()).toEqual([]);
});

test('without a cgroup, what an idle sandbox has left running is still held to its memory', async () => {
  const { plane } = await startPlane({ cgroups: false });
  const box = await plane.sandboxes.create({ resources: { memory: '64Mi' } });
  await box.exec(`python3 -c 'import time; time.sleep(0.2); x = b"x" * 2**27; time.sleep(60)' &`);
  expect((await plane.get(box.id, { wait: '50s' })).result.reason).toBe('oom');
});

test('what waits in memory for a sandbox is bounded', async () => {
  const box = await (await startPlane()).plane.sandboxes.create({ resources: { memory: '1Gi' } });
  const piece = Buffer.alloc(256 * KiB);
  await Promise.all(Array.from({ length: 300 }, (_, n) => box.files.write(`${n % 10}`, piece)));
  expect(await box.files.list()).toHaveLength(10);

  const nonReader = await box.start('sleep 60', { stdin: 'x'.repeat(17 * MiB) });
  await expect(box.exec('cat', { stdin: 'x' })).rejects.toMatchObject(
    refusal('rate_limited', 'still to read'),
  );
  await nonReader.kill().then(nonReader.wait);
  expect((await box.exec('cat', { stdin: 'x' })).stdout).toBe('x');
});

test("a sandbox in an image has the image's variables, and a home directory beside the image's own", async () => {
  const registry = await startRegistry();
  onTestFinished(() => registry.stop());
  const layers = [['app', 'user'].map((name) => ({ path: `home/${name}/theirs`, content: name }))];
  const { reference: image } = await registry.push('homes:1', { env: { FROM: 'image' }, layers });
  const { address } = registry;
  const { plane } = await startPlane({
    images: { internalRegistries: [address], insecureRegistries: [address] },
  });
  for (const isolation of ['container', 'gvisor']) {
    const box = await plane.sandboxes.create({ image, isolation });
    await box.files.write('/home/user/ours', '');
    expect((await box.exec('echo $FROM /home/*/*')).stdout).toBe('image /home/app/theirs /home/user/ours\n');
  }
});
