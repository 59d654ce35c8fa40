import { expect, onTestFinished, test } from 'vitest';
import { Leadership } from '../../src/maintenance/leadership.ts';
import { SILENT } from '../../src/primitives/logger.ts';
import { HOUR } from '../../src/primitives/units.ts';

test('a new term starts the leader loops at once, and a deposed leader runs for election at once', async () => {
  let epoch = 0;
  let notify = (_change) => {};
  const ledger = {
    leader: { lead: async () => ({ worker: 'w', epoch: ++epoch }), resign: async () => {} },
    watch(listener) {
      notify = listener;
      return () => {};
    },
  };
  const epochsSeen = [];
  // Every interval is hours long, so only a wakeup can make a loop run again during the test.
  const loop = { name: 'loop', everyMs: HOUR, perform: async (term) => void epochsSeen.push(term.epoch) };
  const stop = new AbortController();
  const leadership = new Leadership({ worker: 'w', duration: 6 * HOUR }, { ledger, log: SILENT });
  const running = leadership.run([loop], stop.signal);
  onTestFinished(() => {
    stop.abort();
    return running;
  });

  await expect.poll(() => epochsSeen).toEqual([1]);
  notify({ kind: 'deposed' });
  await expect.poll(() => epochsSeen).toEqual([1, 2]);
});
