import { describe, expect, test } from 'vitest';
import { execUntilOutput } from '../sandboxes/shared-server.ts';
import { liveSuite } from '../sandboxes/suite.ts';
import { replicas, settingsWith } from './installation.ts';
import { leftovers } from './kubectl.ts';

describe('in a pod', () => liveSuite({ isolation: 'gvisor', settings: settingsWith }));

test("a sandbox's pod is adopted with its files and processes, from a replica that dies or shuts down", async () => {
  const { start } = replicas({ claimLease: '5s' });
  const first = await start();
  const created = await first.client.sandboxes.create({ env: { A: 'a' }, files: { count: '0' } });
  const { id } = created;
  const pod = (await leftovers()).find((name) =>
    name.includes(
      `job-${id
        .toLowerCase()
        .replace(/[^a-z\d]+/g, '-')
        .slice(0, 19)}`,
    ),
  );
  const beacon = (await leftovers()).find((name) => name.startsWith(`job-beacon-${pod.split('-').at(-3)}`));
  expect(beacon).toBeDefined();
  await created.files.write('count', '1');
  const killAttachment =
    'cd /proc; for p in [0-9]*; do grep -q "attac[h]" $p/cmdline && kill -9 $p; done; sleep 600';
  expect(await created.exec(killAttachment)).toMatchObject({
    reason: 'lost',
    error: expect.stringContaining('goes on'),
  });
  const { outcome } = await execUntilOutput(
    created,
    'echo up; until [ -e go ]; do sleep 0.1; done; echo unheard && touch survived',
  );

  const second = await start();
  const viaSecond = await second.client.sandboxes.connect(id);
  expect((await viaSecond.exec('cat count')).stdout).toBe('1');
  first.child.kill('SIGKILL');
  await expect(outcome).rejects.toMatchObject({ code: 'unavailable' });
  await expect
    .poll(() => viaSecond.exec('touch go; cat count; echo $A').catch(String))
    .toMatchObject({ stdout: '1a\n' });

  await second.stop();
  const { client } = await start();
  const adopted = await client.sandboxes.connect(id);
  await expect.poll(async () => (await adopted.exec('ls')).stdout).toContain('survived');
  expect(await adopted.remove()).toMatchObject({ state: 'cancelled', attempt: 1 });
  // The dead replica's beacon pod ends by itself, and it takes a live replica to reap it.
  await expect.poll(leftovers).not.toContain(beacon);
});
