import { describe, expect, test } from 'vitest';
import { failingHandler, manualHandler, startPlane } from '../support/plane.ts';
import { DATABASES } from '../support/stores.ts';

describe.each(DATABASES)('on %s, through a replica that runs no tasks,', (_, newLedger) => {
  async function startReplicas(register) {
    const settings = { ...newLedger(), breaker: { threshold: 1, timeout: '1h' } };
    const startWorker = async () => {
      const worker = await startPlane({ ...settings, role: 'worker' });
      register(worker.plane);
      return worker;
    };
    const workers = [await startWorker(), await startWorker()];
    const { plane: api } = await startPlane({ ...settings, role: 'api' });
    const slots = async () =>
      (await api.workers.list()).items.flatMap(({ pools }) =>
        pools.filter(({ type }) => type === 'job').map((pool) => pool.slots),
      );
    await expect.poll(slots).toHaveLength(2);
    return { api, workers, startWorker, slots };
  }

  test('a resize reaches every worker, outlasts a restart, and can be undone', async () => {
    const { handler, calls, entered } = manualHandler();
    const { api, workers, startWorker, slots } = await startReplicas((plane) =>
      plane.register('job', handler, { slots: 4 }),
    );
    expect(await api.workers.resize('job', { slots: 0 })).toMatchObject({ type: 'job', slots: 0 });
    await expect.poll(slots).toEqual([0, 0]);

    const { id } = await api.submit({ type: 'job' });
    for (const { plane } of workers) await plane.close();
    await startWorker();
    await expect.poll(async () => (await api.get(id)).waitingFor).toMatch(/free slot/);
    expect(calls).toEqual([]);

    expect((await api.workers.resize('job', { slots: null })).slots).toBe(4);
    (await entered(1)).resolve();
    await expect(api.workers.resize('nothing', { slots: 1 })).rejects.toMatchObject({ code: 'not_found' });
  });

  test("the workers' breakers are listed, and a reset closes them all", async () => {
    const { api, workers } = await startReplicas((plane) =>
      plane.register('job', failingHandler(), { service: 'mail', slots: 1 }),
    );
    await api.submitAll(Array(2).fill({ type: 'job', maxRetries: 0 }));
    const states = () => workers.map(({ system }) => system.breakers.named('service:mail').state);
    await expect.poll(states).toEqual(['open', 'open']);
    await expect
      .poll(async () => (await api.breakers.list()).items)
      .toContainEqual(expect.objectContaining({ name: 'service:mail', state: 'open', failures: 2 }));
    expect((await api.breakers.reset('service:mail')).state).toBe('closed');
    await expect.poll(states).toEqual(['closed', 'closed']);
  });
});
