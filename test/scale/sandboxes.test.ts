import { readdirSync, readlinkSync } from 'node:fs';
import { expect, test } from 'vitest';
import { findCgroups } from '../../src/runtimes/shared/local/cgroup-parent.ts';
import { descendantsOf, namesIn, readText } from '../../src/runtimes/shared/local/procfs.ts';
import { cliUser } from '../support/cli.ts';
import { processesRunning } from '../support/processes.ts';
import { scratchDir } from '../support/scratch.ts';

async function runConcurrently(count, concurrency, work) {
  let next = 0;
  const runner = async () => {
    while (next < count) await work(next++);
  };
  await Promise.all(Array.from({ length: concurrency }, runner));
}

test('200 idle sandboxes stay up at once with the default settings, and tasks still run', async () => {
  const { client } = await cliUser().serve();
  const boxes = [];
  await runConcurrently(200, 8, async (n) => {
    boxes[n] = await client.sandboxes.create({ files: { name: `${n}` }, lease: '1h' });
  });
  expect((await client.submit({ type: 'untrusted', cmd: 'sleep 20' }, { wait: '5m' })).state).toBe(
    'completed',
  );
  expect((await client.sandboxes.list({ limit: 1000 })).items).toHaveLength(200);
  await runConcurrently(200, 8, async (n) => expect((await boxes[n].exec('cat name')).stdout).toBe(`${n}`));
  await runConcurrently(200, 8, (n) => boxes[n].remove());
});

test('1,000 sandboxes that are created and killed leave no process, mount, socket, cgroup or directory', async () => {
  const temporary = scratchDir();
  const { serve, dataDir } = cliUser({ TMPDIR: temporary, COFFERDAM_SANDBOXES_WARM_FOR: '2s' });
  const { client, child } = await serve();
  const cgroups = [...new Set(Object.values(findCgroups().directories ?? {}))];
  const targetOf = (fd) => {
    try {
      return readlinkSync(`/proc/${child.pid}/fd/${fd}`);
    } catch {
      return 'closed meanwhile';
    }
  };
  const traces = () => ({
    processes: descendantsOf(child.pid).length,
    mounts: readText(`/proc/${child.pid}/mountinfo`)
      .split('\n')
      .filter((line) => /cofferdam|newroot/.test(line)),
    sockets: namesIn(`/proc/${child.pid}/fd`)
      .map(targetOf)
      .filter((target) => /^(socket|pipe)/.test(target)).length,
    cgroups: cgroups.flatMap(namesIn).filter((name) => name.includes(`.${child.pid}.`)).length,
    folders: [dataDir, temporary].flatMap((root) =>
      readdirSync(root, { recursive: true, withFileTypes: true }).filter(
        (entry) => entry.isDirectory() && entry.parentPath !== dataDir,
      ),
    ),
  });
  async function useOneSandbox(whileUp = () => {}) {
    await using box = await client.sandboxes.create();
    await box.files.write('f', 'text');
    expect((await box.exec('setsid sleep 7654321 & cat f')).stdout).toBe('text');
    await box.start('sleep 7654321');
    whileUp();
  }

  // The first sandbox makes the server open what it keeps for good, and proves that these counts can see a sandbox.
  let during = traces();
  await useOneSandbox(() => (during = traces()));
  await expect.poll(traces).toMatchObject({ processes: 0, cgroups: 0 });
  const before = traces();
  expect([during.processes > 0, during.sockets > before.sockets, during.cgroups >= cgroups.length]).toEqual([
    true,
    true,
    true,
  ]);

  await runConcurrently(1000, 8, () => useOneSandbox());
  const nothing = { processes: 0, mounts: before.mounts, cgroups: 0, folders: [] };
  await expect.poll(traces).toMatchObject(nothing);
  await expect.poll(() => traces().sockets).toBeLessThanOrEqual(before.sockets);
  expect(processesRunning('sleep 7654321')).toEqual([]);
});
