import { randomBytes } from 'node:crypto';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { MiB } from '../../src/primitives/units.ts';
import { NO_SANDBOXES, replicas, TRUSTED } from './installation.ts';
import { kubectl, listObjects } from './kubectl.ts';

const SHORT_CLAIMS = { claimLease: '5s' };
/** This shell line blocks until the test calls `proceed`. */
const WAIT_FOR_GO = 'until [ -e /tmp/go ]; do sleep 0.1; done';
const numberLines = (from, to) => Array.from({ length: to - from + 1 }, (_, i) => `${from + i}\n`).join('');

async function podOf(title) {
  const pods = await listObjects('pods');
  return pods.find(({ metadata }) => metadata.name.includes(`job-${title}-`))?.metadata;
}
const inPod = async (title, ...argv) =>
  kubectl('exec', (await podOf(title)).name, '-c', 'main', '--', ...argv);
const proceed = (title) => inPod(title, 'touch', '/tmp/go');

test("a killed replica's pod is adopted: the command runs once, and no input or output is lost", async () => {
  const { start } = replicas(SHORT_CLAIMS);
  const first = await start();
  const input = randomBytes(MiB).toString('hex');
  const script = `echo ran >>runs; seq 200000 | cat; echo early >&2; ${WAIT_FOR_GO}; seq 200001 400000 | cat; cat >&2; exit 3`;
  const id = await first.start(script, { id: 'killed', stdin: input, outputs: ['runs'] });
  first.child.kill('SIGKILL');
  const installation = (await podOf('killed')).labels['cofferdam/installation'];
  await proceed('killed');

  const second = await start();
  const task = await second.ended(id);
  expect(task).toMatchObject({ attempt: 1, reason: 'exited', exitCode: 3, isolation: 'gvisor' });
  expect([task.stdout === numberLines(1, 400_000), task.stderr === `early\n${input}`]).toEqual([true, true]);
  expect(String(await second.client.file(id, 'runs'))).toBe('ran\n');

  // The dead replica's beacon pod ends by itself, and is then reaped.
  const pods = async () => (await listObjects('pods', `cofferdam/installation=${installation}`)).length;
  await expect.poll(pods).toBe(1);
});

test('a command that ends while nobody is attached has all its output once, and its own exit and time', async () => {
  const { start } = replicas({ ...SHORT_CLAIMS, ...NO_SANDBOXES }, TRUSTED);
  const first = await start();
  const quick = await first.start(`echo up; ${WAIT_FOR_GO}; seq 1000; touch /tmp/done`, { id: 'unseen' });
  const slow = await first.start('echo up; sleep 20; touch /tmp/done', { id: 'overdue', timeout: '19s' });
  await first.stop();
  await proceed('unseen');
  for (const title of ['unseen', 'overdue'])
    await expect.poll(() => inPod(title, 'ls', '/tmp')).toContain('done');

  const second = await start();
  expect(await second.ended(quick)).toMatchObject({
    state: 'completed',
    attempt: 1,
    stdout: `up\n${numberLines(1, 1000)}`,
  });
  expect(await second.ended(slow)).toMatchObject({ reason: 'timeout', attempt: 1, stdout: 'up\n' });
});

test('a frozen replica that thaws after its pod was adopted leaves the pod alone', async () => {
  const { start } = replicas({ ...SHORT_CLAIMS, ...NO_SANDBOXES }, TRUSTED);
  const first = await start();
  const id = await first.start(
    `echo up; until [ -e /tmp/frozen ]; do sleep 0.1; done; echo adopted; ${WAIT_FOR_GO}; echo end`,
    {
      id: 'frozen',
    },
  );
  const second = await start();
  first.child.kill('SIGSTOP');
  try {
    await inPod('frozen', 'touch', '/tmp/frozen');
    await expect.poll(() => text(second.client.logs(id))).toContain('adopted');
  } finally {
    first.child.kill('SIGCONT');
  }
  await first.printed(/attempt ended/);

  expect(await podOf('frozen')).not.toHaveProperty('deletionTimestamp');
  await proceed('frozen');
  expect(await second.ended(id)).toMatchObject({
    state: 'completed',
    attempt: 1,
    stdout: 'up\nadopted\nend\n',
  });
});
