/** A handler that brings its whole worker down ends dead, and the tasks beside it complete. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { cliUser } from '../support/cli.ts';
import { newCluster } from '../support/stores.ts';

const WAIT = { wait: '55s' };

/** A healthy task waits until the culprit is dead. From its third attempt it runs alone, so it returns at once. */
const HANDLERS = `
  import { setTimeout as sleep } from 'node:timers/promises';
  export default (plane) => {
    plane.register('job', async (fault, { attempt, signal }) => {
      if (!fault) return attempt > 2 || (await plane.get('culprit', { wait: '1m', signal })).state;
      if (fault === 'exit') process.kill(process.pid, 'SIGKILL');
      // This outlasts the claims, so the other replica takes them back.
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2500);
      await sleep(60_000, 'too late', { signal });
    }, { slots: 8 });
  };`;

describe.each([
  ['SQLite', () => ({})],
  ['Postgres', () => newCluster().env],
])('on %s', (_, newLedger) => {
  test.each(['exit', 'block'])('the neighbours of a handler that does "%s" complete', async (fault) => {
    const { cwd, serve, begin } = cliUser({
      ...newLedger(),
      COFFERDAM_CLAIM_LEASE: '1s',
      COFFERDAM_RETRY_DELAY: '1ms',
      COFFERDAM_MAX_RETRY_DELAY: '1ms',
    });
    writeFileSync(join(cwd, 'handlers.mjs'), HANDLERS);
    const { client } = await serve();
    const healthy = { type: 'job', maxRetries: 1 };
    // A restarted worker may be killed again before it says that it is ready, so this does not wait for that.
    const startWorker = () => begin(['serve', '--port', '0', '--handlers', 'handlers.mjs']);
    let worker = startWorker();
    await expect.poll(async () => JSON.stringify(await client.workers.list())).toContain('"job"');

    const ended = client.submitAll(
      [healthy, healthy, healthy, { ...healthy, id: 'culprit', payload: fault }],
      WAIT,
    );
    const workerExitsFirst = () => Promise.race([ended.then(() => false), worker.done.then(() => true)]);
    while (await workerExitsFirst()) worker = startWorker();
    expect((await ended).map(({ state }) => state)).toEqual(['completed', 'completed', 'completed', 'dead']);
  });
});
