import { describe, expect, test, vi } from 'vitest';
import { paginate } from '../../src/index.ts';
import { startPlane } from '../support/plane.ts';
import { serve } from '../support/server.ts';

const IDS = ['a', 'b', 'c', 'd', 'e'];
const NEWEST_FIRST = IDS.toReversed();

/** The delay keeps these tasks queued, so the lists stay the same while a test reads them. */
const queueTasks = (api) =>
  api.submitAll(IDS.map((id) => ({ id, type: 'trusted', cmd: 'true', delay: '1h' })));

async function collect(items) {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}

const idsOf = async (items) => (await collect(items)).map(({ id }) => id);

describe.each([
  ['Client', async () => (await serve()).client],
  ['the control plane', async () => (await startPlane()).plane],
])('with %s', (_, connect) => {
  test('every page is read with the same filter, and the query is left unchanged', async () => {
    const api = await connect();
    await queueTasks(api);
    await api.cancel('b');
    const query = Object.freeze({ state: 'queued', limit: 2 });
    expect(await idsOf(paginate((page) => api.list(page), query))).toEqual(['e', 'd', 'c', 'a']);
    expect(await idsOf(paginate((page) => api.list(page)))).toEqual(NEWEST_FIRST);
    expect(await idsOf(paginate((page) => api.list(page), { state: 'dead' }))).toEqual([]);
  });

  test('a page is fetched only when it is needed, and none is fetched after a break', async () => {
    const api = await connect();
    await queueTasks(api);
    const list = vi.fn((query) => api.list(query));
    const tasks = paginate(list, { limit: 2 });
    expect(list).not.toHaveBeenCalled();
    const fetchesSoFar = [];
    for await (const { id } of tasks) {
      fetchesSoFar.push(list.mock.calls.length);
      if (id === 'b') break;
    }
    expect(fetchesSoFar).toEqual([1, 1, 2, 2]);
    expect(list).toHaveBeenCalledTimes(2);
  });

  test("the query's own cursor says where to start", async () => {
    const api = await connect();
    await queueTasks(api);
    const { nextCursor: cursor } = await api.list({ limit: 2 });
    expect(await idsOf(paginate((query) => api.list(query), { cursor, limit: 1 }))).toEqual(['c', 'b', 'a']);
  });

  test('a bad query rejects with the error of the list', async () => {
    const api = await connect();
    await expect(collect(paginate((query) => api.list(query), { limit: 0 }))).rejects.toMatchObject({
      code: 'invalid',
    });
  });

  test('audit events, schedules, keys and sandboxes come out as they do on one large page', async () => {
    const api = await connect();
    await queueTasks(api);
    for (const id of ['x', 'y', 'z']) {
      await api.schedules.set({ id, cron: '0 0 1 1 *', task: { type: 'trusted', cmd: 'true' } });
      await api.keys.create({ name: id });
      await api.submit({ id, type: 'sandbox', delay: '1h' });
    }
    await expect.poll(async () => (await api.audit({ action: 'submit' })).items).toHaveLength(8);
    for (const [list, filter] of [
      [(query) => api.audit(query), { action: 'submit' }],
      [(query) => api.audit(query), { action: 'submit', order: 'desc' }],
      [(query) => api.schedules.list(query), {}],
      [(query) => api.keys.list(query), {}],
      [(query) => api.sandboxes.list(query), { state: 'queued' }],
    ]) {
      const { items } = await list(filter);
      expect(items.length).toBeGreaterThan(2);
      expect(await collect(paginate(list, { ...filter, limit: 2 }))).toEqual(items);
    }
  });
});

test('the usage and the alerts of all tenants are read across pages', async () => {
  // With a threshold of nearly zero, each tenant's one task raises an alert.
  const { client, tenant } = await serve({ alerts: { cpuSeconds: 0.001 } });
  const names = ['ann', 'bob', 'cat'];
  for (const name of names) {
    const own = await tenant(name, { types: ['trusted'] });
    await own.submit({ type: 'trusted', cmd: [process.execPath, '-e', ''] }, { wait: '50s' });
  }
  for (const list of [client.usage, client.alerts]) {
    const tenants = async () =>
      (await collect(paginate(list, { tenant: '*', limit: 1 }))).map((item) => item.tenant).sort();
    await expect.poll(tenants, { timeout: 30_000 }).toEqual(names);
  }
});
