import { copyFileSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { expect, test } from 'vitest';
import { Client } from '../../src/client/client.ts';
import { findCgroups } from '../../src/runtimes/shared/local/cgroup-parent.ts';
import { childrenOf, descendantsOf, namesIn } from '../../src/runtimes/shared/local/procfs.ts';
import { cliUser } from '../support/cli.ts';
import { isAlive, uniqueSleep } from '../support/processes.ts';
import { scratchDir } from '../support/scratch.ts';
import { commandRunner } from '../support/system.ts';

const cgroupsOf = (pid) =>
  Object.values(findCgroups().directories ?? {})
    .flatMap(namesIn)
    .filter((name) => name.includes(`.${pid}.`));

test('after kill -9 nothing acknowledged is missing, no sandbox is left, and running tasks are retried', async () => {
  const { serve, dataDir } = cliUser({ COFFERDAM_CLAIM_LEASE: '2s' });
  const first = await serve();
  const { start } = commandRunner(first.client, { maxRetries: 1 });
  const running = await Promise.all(
    ['untrusted', 'trusted'].map((type) => start(`setsid ${uniqueSleep()} & echo up; wait`, { type })),
  );
  const processes = descendantsOf(first.child.pid);
  const trustedWorkspace = readdirSync(join(dataDir, 'work'))[0];

  const acknowledged = [];
  const submitter = async () => {
    for (;;) {
      acknowledged.push((await first.client.submit({ type: 'trusted', cmd: 'true', delay: '1h' })).id);
      if (acknowledged.length === 100) first.child.kill('SIGKILL');
    }
  };
  await Promise.allSettled(Array.from({ length: 8 }, submitter));
  expect(processes.length).toBeGreaterThanOrEqual(7);
  await expect.poll(() => processes.filter(isAlive)).toEqual([]);

  const { client } = await serve({ COFFERDAM_DRAIN_TIMEOUT: '0' });
  const kept = (await client.list({ limit: 1000 })).items.map(({ id }) => id);
  expect(acknowledged.length).toBeGreaterThanOrEqual(100);
  expect(kept).toEqual(expect.arrayContaining(acknowledged));
  for (const id of running) {
    await expect.poll(() => client.get(id)).toMatchObject({ state: 'running', attempt: 2 });
    expect((await client.audit({ task: id, action: 'execute' })).items).toMatchObject([
      { details: { reason: 'lost' } },
    ]);
    await client.cancel(id);
  }
  expect(cgroupsOf(first.child.pid)).toEqual([]);
  expect(readdirSync(join(dataDir, 'work'))).not.toContain(trustedWorkspace);
});

test('SIGTERM lets a task finish, starts no other, and answers callers who are waiting', async () => {
  const { serve, json } = cliUser();
  const { child, client, url, done, printed } = await serve();
  const finishFile = join(scratchDir(), 'finish');
  const id = await commandRunner(client).start(`echo up; until [ -e ${finishFile} ]; do sleep 0.05; done`, {
    type: 'trusted',
  });
  const tail = client.logs(id, { follow: true });
  await tail.next();

  child.kill('SIGTERM');
  await printed(/draining/);
  expect([(await fetch(`${url}/ready`)).status, (await fetch(`${url}/health`)).status]).toEqual([503, 200]);
  const late = await client.submit({ type: 'trusted', cmd: 'true' });
  writeFileSync(finishFile, '');
  expect(await tail.next()).toMatchObject({ done: true });
  expect((await done).code).toBe(0);
  expect([(await json('get', id)).state, (await json('get', late.id)).state]).toEqual([
    'completed',
    'queued',
  ]);
});

test.each(['its deadline', 'a second signal'])('a drain requeues running tasks at %s', async (cause) => {
  const { serve, json } = cliUser();
  const { child, client, done, printed } = await serve({
    COFFERDAM_DRAIN_TIMEOUT: cause === 'its deadline' ? '200ms' : '1h',
  });
  const { start } = commandRunner(client);
  const ids = [await start('echo up; sleep 500', { maxRetries: 1 }), await start('echo up; sleep 500')];
  child.kill('SIGTERM');
  await printed(/draining/);
  if (cause === 'a second signal') child.kill('SIGINT');
  expect((await done).code).toBe(0);
  expect(await json('get', ids[0])).toMatchObject({ state: 'queued' });
  expect(await json('get', ids[1])).toMatchObject({ state: 'dead', result: { reason: 'lost' } });
});

test('a full disk gives a clear error, damages nothing, and the server recovers once there is room', async () => {
  const { begin, dataDir } = cliUser({ COFFERDAM_API_KEY: 'a-key-for-this-test' });
  const smallDisk = [
    'bwrap',
    '--die-with-parent',
    '--dev-bind',
    '/',
    '/',
    '--size',
    '4000000',
    '--tmpfs',
    dataDir,
  ];
  const server = begin(['serve', '--port', '0'], { wrap: smallDisk });
  await server.printed(/"msg":"ready"/);
  const disk = `/proc/${childrenOf(server.child.pid)[0]}/root${dataDir}`;
  const { url } = JSON.parse(readFileSync(join(disk, 'server.json'), 'utf8'));
  const client = new Client({ url, apiKey: 'a-key-for-this-test' });
  const { run, submit } = commandRunner(client, { type: 'trusted' });
  const before = await run('echo before');

  expect(() => writeFileSync(join(disk, 'filler'), Buffer.alloc(5_000_000))).toThrow(/ENOSPC/);
  await expect(submit('true', { id: 'refused' })).rejects.toMatchObject({
    code: 'storage_full',
    message: expect.stringMatching(/disk .* is full/),
  });
  expect((await client.list()).items).toMatchObject([{ id: before.id }]);
  rmSync(join(disk, 'filler'));
  expect(await run('echo after')).toMatchObject({ state: 'completed', stdout: 'after\n' });

  const flood = await submit('head -c 10000000 /dev/zero');
  await expect
    .poll(() => server.text('stdout'))
    .toMatch(new RegExp(`${flood.id}.*"msg":"(attempt ended|could not record)`));
  expect((await client.get(flood.id)).state).not.toBe('completed');

  const copy = scratchDir();
  for (const file of ['ledger.db', 'ledger.db-wal']) copyFileSync(join(disk, file), join(copy, file));
  const db = new Sqlite(join(copy, 'ledger.db'));
  expect(db.pragma('integrity_check', { simple: true })).toBe('ok');
  db.close();
});
