import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import Sqlite from 'better-sqlite3';
import { expect, test } from 'vitest';
import { createControlPlane } from '../../src/index.ts';
import { processesRunning, uniqueSleep } from '../support/processes.ts';
import { scratchDir } from '../support/scratch.ts';
import { startSystem } from '../support/system.ts';

test('a full pool holds up no other, and costs its waiting tasks no attempt', async () => {
  const { api, start, submit, run, ended } = await startSystem({ untrustedPoolSize: 1 });
  const blocker = await start('echo up; sleep 50');
  const waiting = await submit('true');
  expect(await run('true', { type: 'trusted' })).toMatchObject({ state: 'completed' });
  expect(await api.get(waiting.id)).toMatchObject({ state: 'queued', attempt: 0 });
  await api.cancel(blocker);
  expect(await ended(waiting.id)).toMatchObject({ state: 'completed', attempt: 1 });
});

test('a failure is retried only if asked, and each attempt keeps its own output', async () => {
  const { api, run } = await startSystem({}, { type: 'trusted', maxRetries: 1 });
  expect(await run('exit 1')).toMatchObject({ state: 'failed', attempt: 1 });

  const cmd = `cd ${scratchDir()}; echo x >>runs; wc -l <runs; exit 1`;
  const task = await run(cmd, { retryOnFailure: true });
  expect(task).toMatchObject({ state: 'dead', attempt: 2, stdout: '2\n' });
  expect(String(await buffer(api.logs(task.id, { attempt: 1 })))).toBe('1\n');
  await api.retry(task.id);
  expect(await api.get(task.id, { wait: '50s' })).toMatchObject({ state: 'dead', attempt: 4 });
});

test('a task may run for many times the duration of a claim', async () => {
  const { run } = await startSystem({ claimLease: '1.5s' });
  expect(await run('sleep 3.2')).toMatchObject({ state: 'completed', attempt: 1 });
});

test('a worker stops a workload whose claim has passed to another', async () => {
  const { config, start, api } = await startSystem();
  const sleep = uniqueSleep();
  const id = await start(`echo up; exec ${sleep}`);
  await expect.poll(() => processesRunning(sleep)).toHaveLength(1);
  new Sqlite(join(config.dataDir, 'ledger.db'))
    .exec('UPDATE tasks SET attempt = 2, version = version + 1')
    .close();
  await expect.poll(() => processesRunning(sleep)).toEqual([]);
  expect(await api.get(id)).toMatchObject({ state: 'running', attempt: 2, result: null });
});

test('a worker that cannot renew its claim stops the workload', async () => {
  const { config, start, ended } = await startSystem({ claimLease: '1s' });
  const sleep = uniqueSleep();
  const id = await start(`echo up; exec ${sleep}`);
  await expect.poll(() => processesRunning(sleep)).toHaveLength(1);
  const jam = new Sqlite(join(config.dataDir, 'ledger.db')).exec('BEGIN IMMEDIATE');
  await expect.poll(() => processesRunning(sleep)).toEqual([]);
  jam.close();
  expect(await ended(id)).toMatchObject({ state: 'dead', reason: 'lost' });
});

test('a task queued before the minimum isolation was raised does not run below it', async () => {
  const dataDir = scratchDir();
  const before = await createControlPlane({ dataDir, start: false });
  const { id } = await before.submit({ type: 'untrusted', cmd: 'echo ran' });
  await before.close();
  const { ended } = await startSystem({ dataDir, minIsolation: 'microvm' });
  expect(await ended(id)).toMatchObject({
    state: 'failed',
    stdout: '',
    error: expect.stringContaining('microvm'),
  });
});

test('a ledger is not opened with the wrong secret', async () => {
  const dataDir = scratchDir();
  await (await createControlPlane({ dataDir })).close();
  await expect(createControlPlane({ dataDir, secret: 'another-secret-altogether' })).rejects.toThrow(
    /COFFERDAM_SECRET is not the secret/,
  );
});
