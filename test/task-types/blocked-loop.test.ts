import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { manualHandler, startPlane } from '../support/plane.ts';

const LONG_BLOCK_MESSAGE = 'the event loop was blocked for longer than the claim lease';

const blockEventLoop = () => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1100);

async function runBesideNeighbour(handler) {
  const { plane, logged } = await startPlane({ claimLease: '1s' });
  const neighbour = manualHandler();
  plane.register('healthy', neighbour.handler);
  plane.register('blocking', handler);
  await plane.submit({ id: 'neighbour', type: 'healthy' });
  await neighbour.entered(1);
  await plane.submit({ id: 'blocker', type: 'blocking', maxRetries: 0 });
  const find = () =>
    logged.find((line) => line.message === LONG_BLOCK_MESSAGE && JSON.stringify(line).includes('blocker'));
  await expect.poll(find).toBeDefined();
  return find();
}

test('a handler that blocks the event loop as it starts is named in the log', async () => {
  const line = await runBesideNeighbour(blockEventLoop);
  expect(line).toMatchObject({
    culprits: [{ id: 'blocker', type: 'blocking', tenant: 'default', attempt: 1 }],
  });
  expect(line.blockedMs).toBeGreaterThan(line.claimLeaseMs);
});

test('after a later block, the log names the handlers that were running', async () => {
  const { suspects } = await runBesideNeighbour(() => nextTurn().then(blockEventLoop));
  expect(suspects.map(({ id }) => id).sort()).toEqual(['blocker', 'neighbour']);
});
