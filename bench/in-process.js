// This child process runs one queue. Its parent asks for one step at a time, and gets back what that step
// measured.
import { setTimeout as sleep } from 'node:timers/promises';
import { timed } from './compare.js';
import { QUEUES } from './queues.js';

let queue;
let onCall = () => {};
let working;
const work = () => (working ??= queue.work((payload) => onCall(payload)));

const STEPS = {
  async open(name, options) {
    queue = await QUEUES[name](options);
  },

  /** This step and the next give a rate in tasks a second. */
  async fill(count) {
    const ms = await timed(async () => {
      for (let at = 0; at < count; at += 1000)
        await queue.submitAll(Array.from({ length: 1000 }, (_, i) => ({ n: at + i })));
      await queue.submitted?.();
    });
    return (1000 * count) / ms;
  },

  async drain(count) {
    let calls = 0;
    const ms = await timed(async () => {
      await new Promise((resolve) => {
        onCall = () => void (++calls === count && resolve(queue.pause?.()));
        work();
      });
      await queue.recorded();
    });
    working = undefined;
    return (1000 * calls) / ms;
  },

  work: () => work().then(() => {}),

  /**
   * Gives the milliseconds from the call of submit to the call of the handler, and how the ledger's times divide
   * them.
   */
  async latency() {
    await work();
    await sleep(5);
    const called = new Promise((resolve) => {
      onCall = () => resolve({ at: performance.now(), clock: Date.now() });
    });
    const startedAt = performance.now();
    const [{ id }, { at, clock }] = await Promise.all([queue.submit({}), called]);
    await sleep(5);
    const task = await queue.plane?.get(id);
    const claimedAt = Date.parse(task?.startedAt);
    return {
      total: at - startedAt,
      pickup: claimedAt - Date.parse(task?.createdAt),
      start: clock - claimedAt,
    };
  },

  list: (query) => timed(() => queue.plane.list(query)),
  isDrained: () => queue.isDrained(),
  residentMb: () => process.memoryUsage.rss() / 2 ** 20,
  cpuMs: () => Object.values(process.cpuUsage()).reduce((a, b) => a + b) / 1000,
  close: () => queue.close().then(() => setImmediate(() => process.exit(0)) && null),
};

process.on('message', async ([step, ...args]) => process.send((await STEPS[step](...args)) ?? null));
