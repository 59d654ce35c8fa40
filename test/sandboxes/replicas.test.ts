import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { MiB } from '../../src/primitives/units.ts';
import { BreakerSet } from '../../src/resilience/breaker-set.ts';
import { readText } from '../../src/runtimes/shared/local/procfs.ts';
import { forward } from '../../src/sandboxes/peers/forward.ts';
import { cliUser } from '../support/cli.ts';
import { serve } from '../support/server.ts';
import { newCluster } from '../support/stores.ts';
import { execUntilOutput, refusal } from './shared-server.ts';

test('any replica forwards a call to the one that runs the sandbox, and reports when that one is gone', async () => {
  const { settings, env } = newCluster();
  const [holder, { client, tenant }] = await Promise.all([
    cliUser({ ...env, ROLE: 'worker' }).serve(),
    serve({ ...settings, role: 'api', breaker: { threshold: 2 } }),
  ]);
  const box = await client.sandboxes.create();

  const bytes = randomBytes(3 * MiB);
  await box.files.write('data', bytes);
  expect(bytes.equals(await box.files.read('data'))).toBe(true);
  await expect(box.files.write('/usr/data', bytes)).rejects.toMatchObject(refusal('forbidden', 'read-only'));
  await expect(box.exec('')).rejects.toMatchObject({ code: 'invalid', issues: [{ path: ['cmd'] }] });
  const cat = await execUntilOutput(box, 'wc -c <data; cat', { interactive: true });
  await cat.command.write('é').then(cat.command.closeInput);
  expect(await cat.outcome).toMatchObject({ exitCode: 0, stdout: `${3 * MiB}\né` });
  const theirs = await (await tenant('other')).sandboxes.create({ id: box.id });
  expect(await theirs.files.list()).toEqual([]);

  const { id: worker, address } = (await client.workers.list()).items.find(({ role }) => role === 'worker');
  const envelope = { tenant: 'default', id: box.id, keyId: 'none', name: 'commands', request: {}, waitMs: 0 };
  const impostor = { key: randomBytes(32), breakers: new BreakerSet() };
  await expect(forward(impostor, { worker, address }, envelope, {})).rejects.toThrow(/does not answer.*SSL/s);

  const { outcome } = await execUntilOutput(box, 'echo up; sleep 60');
  holder.child.kill('SIGSTOP');
  await expect.poll(() => readText(`/proc/${holder.child.pid}/status`)).toContain('stopped');
  await expect(box.exec('true')).rejects.toMatchObject(refusal('unavailable', 'within 5000ms'));
  holder.child.kill('SIGKILL');
  await expect(outcome).rejects.toMatchObject(refusal('unavailable'));
  await expect.poll(() => box.exec('true').catch(({ message }) => message)).toMatch('its breaker is open');
});

test('when its worker has died, a sandbox is reported lost, and is not started again', async () => {
  const { serve: start } = cliUser({ COFFERDAM_CLAIM_LEASE: '3s' });
  const first = await start();
  const { id } = await first.client.sandboxes.create();
  first.child.kill('SIGKILL');
  const { client } = await start();
  expect(await client.get(id, { wait: '50s' })).toMatchObject({ attempt: 1, result: { reason: 'lost' } });
  await expect((await client.sandboxes.connect(id)).exec('true')).rejects.toMatchObject(refusal('gone'));
});
