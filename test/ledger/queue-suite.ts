import { describe, expect, test, vi } from 'vitest';
import { bareResult } from '../../src/api/task.ts';
import { ALICE, BOB, beginWith, COMPLETE, LEASE, newTask, ROOMY, upTo } from './suite.ts';

export const many = (prefix, count, more = {}) =>
  Array.from({ length: count }, (_, i) => newTask(`${prefix}${i}`, more));
const PATIENT = { timeout: 30_000 };
const FAIL = { verdict: 'fail', result: bareResult('error') };

/** Claims until it has `count` tasks or gets none, and gives their ids. */
export async function order(ledger, count, demand = upTo(1)) {
  const ids = [];
  while (ids.length < count) {
    const claims = await ledger.claims.claim('t', demand, LEASE);
    if (claims.length === 0) break;
    ids.push(...claims.map(({ id }) => id));
  }
  return ids;
}

/** These tests check how every ledger orders and holds back tasks, and what only its leader may do. */
export function queueSuite(create) {
  const begin = (...tasks) => beginWith(create, tasks);

  describe.each([1, 4])('claiming %i at a time', (limit) => {
    test("no tenant waits behind another's backlog or priorities", async () => {
      const { ledger } = await begin(...many('a', 100, { priority: 9 }));
      await ledger.tasks.submit(BOB, many('b', 4), ROOMY);
      expect((await order(ledger, 8, upTo(limit))).sort()).toEqual([
        'a0',
        'a1',
        'a2',
        'a3',
        'b0',
        'b1',
        'b2',
        'b3',
      ]);
    });

    test('priority goes first across queues, but the oldest task gets every tenth turn', async () => {
      const { ledger } = await begin(
        ...many('low', 20),
        ...many('high', 50, { priority: 1, queue: 'other' }),
      );
      const ids = await order(ledger, 20, upTo(limit));
      expect(ids.slice(0, 8)).toEqual(many('high', 8).map(({ id }) => id));
      expect(ids.filter((id) => id.startsWith('low'))).toEqual(['low0', 'low1']);
    });
  });

  test('a lane that is not accepted, and a task that is not taken, stay as they are', async () => {
    const { ledger, get } = await begin(
      newTask('gpu', { capabilities: ['gpu'], dependency: 'a/b' }),
      newTask('big', { reserves: { memory: 9 } }),
      newTask('plain'),
    );
    expect((await ledger.claims.peek('t', upTo(1))).lanes).toContainEqual({
      tenant: 'a',
      queue: 'default',
      capabilities: ['gpu'],
      dependency: 'a/b',
    });
    const picky = upTo(9, {
      accepts: (lane) => lane.capabilities.length === 0,
      takes: ({ reserves }) => !reserves.memory,
    });
    expect(await order(ledger, 9, picky)).toEqual(['plain']);
    expect([await get('gpu'), await get('big')]).toMatchObject(
      Array(2).fill({ state: 'queued', attempt: 0 }),
    );
  });

  test('a paused queue holds its tasks, and only those', async () => {
    const { ledger } = await begin(newTask('held', { queue: 'q' }), newTask('free'));
    expect(await ledger.queues.setPaused(ALICE, 'q', true)).toEqual({ name: 'q', paused: true, depth: 1 });
    expect(await order(ledger, 9)).toEqual(['free']);
    expect(await ledger.queues.list()).toEqual([{ name: 'q', paused: true, depth: 1 }]);
    await ledger.queues.setPaused(ALICE, 'q', false);
    expect([await order(ledger, 9), await ledger.queues.list()]).toEqual([['held'], []]);
  });

  describe('after', () => {
    test('holds a task until all its parents have completed', async () => {
      const { ledger, claim } = await begin(
        newTask('p'),
        newTask('q'),
        newTask('child', { after: ['p', 'q', 'p'] }),
      );
      const p = await claim();
      const q = await claim();
      await ledger.claims.finish(p, COMPLETE);
      expect(await claim()).toBeUndefined();
      await ledger.claims.finish(q, COMPLETE);
      expect(await claim()).toMatchObject({ id: 'child' });
    });

    test('cancels all descendants of a failed parent, each once, however long the chain', async () => {
      const chain = Array.from({ length: 900 }, (_, i) => newTask(`${i + 1}`, { after: [`${i}`, '0'] }));
      const { ledger, claim, get, trail } = await begin(newTask('0'), ...chain);
      await ledger.claims.finish(await claim(), FAIL);
      expect(await get('900')).toMatchObject({
        state: 'cancelled',
        result: { error: expect.stringContaining('which ended as') },
      });
      expect([await trail('900'), await ledger.queues.list()]).toEqual([
        ['submit success', 'cancel success'],
        [],
      ]);
      expect(
        (await ledger.tasks.submit(ALICE, [newTask('late', { after: ['0'] })], ROOMY))[0].task.state,
      ).toBe('cancelled');
    });

    test('lets a cancelled child be retried once its parent has been', async () => {
      const { ledger, claim } = await begin(newTask('p'), newTask('child', { after: ['p'] }));
      await ledger.tasks.cancel(ALICE, 'p');
      await expect(ledger.tasks.retry(ALICE, 'child', 9)).rejects.toThrow(/Retry that first/);
      for (const id of ['p', 'child']) await ledger.tasks.retry(ALICE, id, 9);
      expect(await order(ledger, 9)).toEqual(['p']);
      expect(await claim()).toBeUndefined();
    });

    test("refuses itself, an unknown task and another tenant's", async () => {
      const { ledger } = await begin(newTask('theirs'));
      for (const parent of ['self', 'nope', 'theirs']) {
        await expect(ledger.tasks.submit(BOB, [newTask('self', { after: [parent] })], ROOMY)).rejects.toThrow(
          /after\[0\]: there is no task/,
        );
      }
    });
  });

  test('dead tasks are retried or purged by filter, within the tenant', async () => {
    const { ledger, get } = await begin(
      newTask('x', { maxRetries: 0, queue: 'q' }),
      newTask('y', { maxRetries: 0 }),
    );
    for (const claim of await ledger.claims.claim('t', upTo(2), LEASE))
      await ledger.claims.finish(claim, { ...FAIL, verdict: 'retry' });
    const uidsIn = async (filter) =>
      (await ledger.deadLetters.list('a', { limit: 9, ...filter })).items.map(({ uid }) => uid);
    const [x, y] = await uidsIn({});
    expect(await uidsIn({ queue: 'q' })).toEqual([x]);
    expect([
      await ledger.deadLetters.purge(BOB, [x, y]),
      await ledger.deadLetters.retry(BOB, [x, y], 9),
    ]).toEqual([0, []]);
    expect(await ledger.deadLetters.retry(ALICE, [x], 9)).toEqual([x]);
    expect(await ledger.deadLetters.purge(ALICE, [x, y])).toBe(1);
    expect([(await get('x')).state, await get('y')]).toEqual(['queued', undefined]);
  });

  describe('the leader', () => {
    const schedule = { id: 's', cron: '* * * * *', timezone: 'UTC', nextAt: 60_000, task: newTask('') };

    test('is one at a time, and its writes are refused once another has led', async () => {
      const { ledger, open } = await begin();
      const silent = await open();
      const rival = await open();
      const third = { ...LEASE, worker: 'w2' };
      await ledger.schedules.set(ALICE, schedule, 9);
      const old = await vi.waitUntil(
        () => silent.leader.lead({ worker: 'w0', duration: 600 }).catch(() => {}),
        PATIENT,
      );
      const current = await vi.waitUntil(() => ledger.leader.lead(LEASE), PATIENT);
      expect([await rival.leader.lead(third), await ledger.leader.lead(LEASE)]).toEqual([undefined, current]);
      const [due] = await ledger.schedules.due(9);
      const writes = [
        silent.leader.reapClaims(old, 1),
        silent.leader.prune(old, 0, 1),
        silent.schedules.fire(old, due, { nextAt: null, ...ROOMY }),
        silent.leader.settleLeases(old, { renew: [], expire: [] }),
      ];
      await Promise.all(writes.map((write) => expect(write).rejects.toThrow(/no longer the leader/)));
      await ledger.leader.resign(current);
      expect((await vi.waitUntil(() => rival.leader.lead(third), PATIENT)).epoch).toBeGreaterThan(
        current.epoch,
      );
    });

    test('fires each slot once, and setting the same schedule again skips none', async () => {
      const { ledger } = await begin();
      await ledger.schedules.set(ALICE, schedule, 9);
      await ledger.schedules.set(ALICE, { ...schedule, nextAt: Date.now() + 60_000 }, 9);
      const [term, [due]] = [await ledger.leader.lead(LEASE), await ledger.schedules.due(9)];
      await Promise.all(
        [1, 2].map(() => ledger.schedules.fire(term, due, { nextAt: Date.now() + 60_000, ...ROOMY })),
      );
      expect([await order(ledger, 9), await ledger.schedules.due(9)]).toEqual([
        ['s@1970-01-01T00:01:00Z'],
        [],
      ]);
      await expect(ledger.schedules.set(ALICE, { ...schedule, id: 'more' }, 1)).rejects.toThrow(
        /may have 1 schedules/,
      );
    });

    test('prunes ended tasks with their output, and keeps their events', async () => {
      const { ledger, claim, get, trail } = await begin(newTask('old'), newTask('queued'));
      const attempt = await claim();
      await ledger.claims.finish(attempt, {
        ...COMPLETE,
        report: { output: [{ stream: 'stdout', offset: 0, bytes: Buffer.from('x') }] },
      });
      const term = await ledger.leader.lead(LEASE);
      expect([await ledger.leader.prune(term, 60_000, 9), await ledger.leader.prune(term, 0, 9)]).toEqual([
        0, 1,
      ]);
      expect([await get('old'), (await get('queued')).state]).toEqual([undefined, 'queued']);
      expect(await ledger.tasks.readOutput(attempt, 'stdout', 0)).toHaveLength(0);
      expect(await trail('old')).toContain('execute success');
    });

    test('has a task stopped whose heartbeats have, and it is not retried', async () => {
      const { ledger, claim, get } = await begin(
        newTask('silent', { leaseMs: -1 }),
        newTask('alive', { leaseMs: 60_000 }),
      );
      const attempts = [await claim(), await claim()];
      expect(await ledger.leader.expiringLeases()).toEqual([
        { uid: attempts[0].uid, tenant: 'a', id: 'silent', isOver: true },
      ]);
      await ledger.leader.settleLeases(await ledger.leader.lead(LEASE), {
        renew: [],
        expire: attempts.map(({ uid }) => uid),
      });
      expect(await ledger.claims.statusOf(attempts)).toEqual(['lease_expired', 'held']);
      await expect(ledger.tasks.heartbeat('a', 'silent')).rejects.toThrow(/lease_expired/);
      await ledger.claims.finish(attempts[0], { ...FAIL, verdict: 'retry' });
      expect((await get('silent')).state).toBe('failed');
    });
  });
}
