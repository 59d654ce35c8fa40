import { describe, expect, test } from 'vitest';
import { LOCAL } from '../../src/api/keys.ts';
import { failingHandler, manualHandler, startPlane } from '../support/plane.ts';
import { DATABASES } from '../support/stores.ts';

const WAIT = { wait: '50s' };

describe.each(DATABASES)('on %s', (_, newLedger) => {
  async function begin(settings = {}) {
    const started = await startPlane({ ...newLedger(), ...settings });
    const [a, b] = ['a', 'b'].map((tenant) => started.system.api({ ...LOCAL, tenant }));
    const stateOf = async (id, api = started.plane) => (await api.get(id)).state;
    return { ...started, a, b, stateOf };
  }

  describe("the queue's limit", () => {
    const depth = async (plane) => (await plane.list({ state: 'queued' })).items.length;

    test('holds for schedules, and each skipped slot is audited', async () => {
      const { plane } = await begin({ maxQueued: 5 });
      plane.register('job', () => {}, { slots: 0 });
      for (let n = 0; n < 50; n++)
        await plane.schedules.set({ id: `s${n}`, cron: '* * * * * *', task: { type: 'job' } });
      const refused = async () =>
        (await plane.audit({ action: 'submit', limit: 1000 })).items.filter(
          ({ status }) => status === 'refused',
        );
      await expect.poll(async () => (await refused()).length).toBeGreaterThanOrEqual(45);
      expect(await depth(plane)).toBe(5);
      expect((await refused())[0]).toMatchObject({
        workload_id: expect.stringMatching(/^s\d+@/),
        details: { code: 'queue_full' },
      });
    });

    test('holds for retries, one by one and in bulk', async () => {
      const { plane, run } = await begin({ maxQueued: 2 });
      plane.register('job', failingHandler());
      for (const id of ['1', '2', '3', '4']) await run('job', { id, maxRetries: 0 });
      await plane.queues.pause('default');
      await plane.retry('4');
      await expect(plane.deadLetters.retry()).rejects.toMatchObject({
        code: 'queue_full',
        message: /after 1 dead/,
      });
      await expect(plane.retry('3')).rejects.toMatchObject({ code: 'queue_full' });
      expect((await plane.list({ state: 'queued' })).items.map(({ id }) => id)).toEqual(['4', '1']);
      const retries = (await plane.audit({ action: 'retry' })).items;
      expect(retries.map(({ status }) => status)).toEqual(['success', 'success', 'refused', 'refused']);
    });

    test('leaves a dead task dead until its cancelled children fit as well', async () => {
      const { plane } = await begin({ maxQueued: 4 });
      plane.register('job', failingHandler());
      const child = { type: 'job', after: ['parent'] };
      await plane.submitAll([{ id: 'parent', type: 'job', maxRetries: 0 }, child, child, child], WAIT);
      await plane.queues.pause('default');
      await plane.submit({ id: 'other', type: 'job' });
      await expect(plane.deadLetters.retry()).rejects.toThrow(/after 0 dead tasks/);
      await plane.cancel('other');
      expect(await plane.deadLetters.retry()).toEqual({ count: 1 });
      expect(await depth(plane)).toBe(4);
    });

    test('on lanes holds for dead letters, and refuses no task of another type', async () => {
      const { plane } = await begin();
      plane.register('job', failingHandler(), { slots: 500 });
      await plane.submit({ type: 'job', maxRetries: 0 }, WAIT);
      for (let from = 0; from < 25_000; from += 1000)
        await plane.submitAll(
          Array.from({ length: 1000 }, (_, n) => ({ type: 'job', queue: `q${from + n}`, delay: '1h' })),
        );
      expect((await plane.submit({ type: 'job', queue: 'q0', delay: '1h' })).state).toBe('queued');
      await expect(plane.deadLetters.retry()).rejects.toMatchObject({ code: 'queue_full' });
      expect((await plane.submit({ type: 'trusted', cmd: 'true', delay: '1h' })).state).toBe('queued');
    });

    test('holds for the webhooks of tasks that are running, or that end at once', async () => {
      const { plane, run } = await begin({
        maxQueued: 2,
        webhookPoolSize: 0,
        egress: { internal: ['127.0.0.1:9'] },
      });
      const { handler, entered } = manualHandler();
      plane.register('job', handler);
      plane.register('bad', failingHandler());
      await run('bad', { id: 'dead', maxRetries: 0 });
      const hooked = { type: 'job', webhook: 'http://127.0.0.1:9/' };
      const { id } = await plane.submit(hooked);
      const running = await entered(1);
      await plane.submit({ ...hooked, after: ['dead'] });
      await expect(plane.submit({ ...hooked, after: ['dead'] })).rejects.toMatchObject({
        code: 'queue_full',
      });
      running.resolve();
      await plane.get(id, WAIT);
      expect(await depth(plane)).toBe(2);
    });

    test('holds when several replicas submit at once', async () => {
      const settings = { ...newLedger(), maxQueued: 5 };
      const replicas = [await startPlane(settings), await startPlane(settings), await startPlane(settings)];
      const three = Array(3).fill({ type: 'trusted', cmd: 'true', delay: '1h' });
      await Promise.allSettled(replicas.map(({ plane }) => plane.submitAll(three)));
      expect(await depth(replicas[0].plane)).toBe(3);
    });
  });
});
