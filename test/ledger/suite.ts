import { describe, expect, test } from 'vitest';
import { bareResult } from '../../src/api/task.ts';
import { createSealer } from '../../src/audit/chain.ts';

export const ALICE = { id: 'alice', tenant: 'a' };
export const BOB = { id: 'bob', tenant: 'b' };
export const LEASE = { worker: 'w1', duration: 60_000 };
export const EXPIRED = { worker: 'w0', duration: -1 };
export const ROOMY = { maxQueued: 1_000_000 };
export const { seal, publicKey } = createSealer(Buffer.alloc(32, 1));
export const TERMS = {
  retryDelay: () => 0,
  prices: { cpuHour: 3600, memoryGibHour: 3600, egressGib: 1 },
  seal,
};
export const ALL = { limit: 1000 };

export const newTask = (id, more = {}) => ({
  id,
  type: 't',
  queue: 'default',
  priority: 0,
  delay: 0,
  maxRetries: 3,
  capabilities: [],
  dependency: '',
  reserves: {},
  after: [],
  metadata: {},
  digest: 'd',
  snapshot: {},
  body: '{}',
  ...more,
});
const exited = (exitCode) => ({ ...bareResult('exited'), exitCode });
export const COMPLETE = { verdict: 'complete', result: exited(0) };
export const upTo = (limit, more = {}) => ({ limit, accepts: () => true, takes: () => true, ...more });
const output = (text, offset = 0) => ({ output: [{ stream: 'stdout', offset, bytes: Buffer.from(text) }] });

export async function beginWith(create, tasks) {
  const open = await create();
  const ledger = await open();
  await ledger.tasks.submit(ALICE, tasks, ROOMY);
  const get = async (id) => (await ledger.tasks.get('a', id))?.task;
  const claim = async (lease = LEASE) => (await ledger.claims.claim('t', upTo(1), lease))[0];
  const trail = async (task) =>
    (await ledger.audit.list({ tenant: 'a', ...ALL, task })).items.map((e) => `${e.action} ${e.status}`);
  return { ledger, open, get, claim, trail };
}

/**
 * These tests check what every ledger must do. `create` gives a function that opens one more connection to a new
 * ledger.
 */
export function ledgerSuite(create) {
  const begin = (...tasks) => beginWith(create, tasks);

  describe('submit', () => {
    test('is idempotent within a tenant, and tenants share no id', async () => {
      const { ledger, trail } = await begin(newTask('x'));
      const [[again], [other]] = await Promise.all(
        [ALICE, BOB].map((by) => ledger.tasks.submit(by, [newTask('x')], ROOMY)),
      );
      expect([again.created, other.created]).toEqual([false, true]);
      expect(again.uid).not.toBe(other.uid);
      expect(await trail('x')).toEqual(['submit success']);
      expect(await ledger.tasks.get('c', 'x')).toBeUndefined();
    });

    test('of one id through several connections at once makes one task', async () => {
      const { open } = await begin();
      const ledgers = [await open(), await open(), await open()];
      for (const id of ['1', '2', '3', '4', '5']) {
        const results = await Promise.all(
          ledgers.map((ledger) => ledger.tasks.submit(ALICE, [newTask(id)], ROOMY)),
        );
        expect(results.map(([{ created }]) => created).sort()).toEqual([false, false, true]);
      }
    });

    test('takes a batch whole or not at all, and a refused one fails no other write', async () => {
      const { ledger, get, trail } = await begin(newTask('x'));
      const [bad, good] = await Promise.allSettled([
        ledger.tasks.submit(ALICE, [newTask('y'), newTask('x', { digest: 'other' })], ROOMY),
        ledger.tasks.submit(ALICE, [newTask('z')], ROOMY),
      ]);
      expect(bad.reason).toMatchObject({ code: 'conflict', issues: [{ path: [1, 'id'] }] });
      expect(good.status).toBe('fulfilled');
      expect([await get('y'), await trail('y')]).toEqual([undefined, []]);
    });

    test("bounds each tenant's queue", async () => {
      const { ledger, claim } = await begin(newTask('x'));
      const submit = (by, id) => ledger.tasks.submit(by, [newTask(id)], { maxQueued: 1 });
      await expect(submit(ALICE, 'y')).rejects.toMatchObject({
        code: 'queue_full',
        retryAfter: expect.any(Number),
      });
      await submit(ALICE, 'x');
      await claim();
      await Promise.all([submit(ALICE, 'y'), submit(BOB, 'y')]);
    });

    test('can insert a task already claimed', async () => {
      const { ledger, claim } = await begin();
      const [{ task }] = await ledger.tasks.submit(ALICE, [newTask('x')], { ...ROOMY, claim: LEASE });
      expect(task).toMatchObject({ state: 'running', attempt: 1 });
      expect(await claim()).toBeUndefined();
    });

    test('stores a NUL, and SQL, as text', async () => {
      const odd = `a\0b'); DROP TABLE tasks; --\ud800`;
      const { ledger, get, claim } = await begin(newTask("it's", { metadata: { [odd]: odd } }));
      await ledger.claims.finish(await claim(), { verdict: 'fail', result: bareResult('error', odd) });
      expect(await get("it's")).toMatchObject({ metadata: { [odd]: odd }, result: { error: odd } });
      expect((await ledger.audit.list({ ...ALL, tenant: 'a' })).items.at(-1).error).toBe(odd);

      const id = 'a\0\x010';
      await ledger.audit.add(ALICE, { action: 'submit', status: 'refused' }, { id, type: odd });
      expect([
        await get(id),
        (await ledger.audit.list({ tenant: 'a', ...ALL, task: id })).items[0].workload_id,
      ]).toEqual([undefined, id]);
    });
  });

  describe('claim', () => {
    test('takes due tasks of its type, by priority and then in order', async () => {
      const tasks = [
        newTask('1'),
        newTask('2'),
        newTask('urgent', { priority: 5 }),
        newTask('other', { type: 'u' }),
      ];
      const { ledger } = await begin(...tasks, newTask('later', { delay: 60_000, priority: 1000 }));
      expect((await ledger.claims.claim('t', upTo(10), LEASE)).map(({ id }) => id)).toEqual([
        'urgent',
        '1',
        '2',
      ]);
    });

    test('gives each task to one of several workers', async () => {
      const { open } = await begin(...Array.from({ length: 200 }, (_, i) => newTask(`${i}`)));
      const drain = async (ledger) => {
        const claims = await ledger.claims.claim('t', upTo(7), LEASE);
        return claims.length > 0 ? [...claims, ...(await drain(ledger))] : [];
      };
      const ids = (await Promise.all([1, 2, 3].map(async () => drain(await open()))))
        .flat()
        .map(({ id }) => id);
      expect([ids.length, new Set(ids).size]).toEqual([200, 200]);
    });
  });

  describe('an attempt', () => {
    test('ends once, with its output, files and events', async () => {
      const { ledger, get, claim, trail } = await begin(newTask('x'));
      const attempt = await claim();
      await ledger.claims.record(attempt, output('hel'));
      const files = [{ path: 'f', bytes: Buffer.from([0, 255]) }];
      const notes = [{ action: 'teardown', status: 'success' }];
      expect(
        await ledger.claims.finish(attempt, { ...COMPLETE, report: output('lo', 3), files, notes }),
      ).toBe(true);
      expect(await ledger.claims.finish(attempt, { verdict: 'fail', result: exited(1) })).toBe(false);

      expect(await get('x')).toMatchObject({ state: 'completed', result: { exitCode: 0 } });
      const from = async (offset) => (await ledger.tasks.readOutput(attempt, 'stdout', offset)).toString();
      expect(await Promise.all([0, 1, 3, 4, 5, 9].map(from))).toEqual(['hello', 'ello', 'lo', 'o', '', '']);
      expect(await ledger.tasks.readFile(attempt.uid, 'f')).toEqual(files[0].bytes);
      expect(await trail('x')).toEqual([
        'submit success',
        'claim success',
        'execute success',
        'teardown success',
      ]);
    });

    test('stores a report once, however often it is sent', async () => {
      const { ledger, claim, trail } = await begin(newTask('x'));
      const attempt = await claim();
      const report = { ...output('once'), serial: 1, notes: [{ action: 'pull', status: 'success' }] };
      expect([
        await ledger.claims.record(attempt, report),
        await ledger.claims.record(attempt, report),
      ]).toEqual([true, true]);
      expect(await trail('x')).toEqual(['submit success', 'claim success', 'pull success']);
    });

    test('whose result cannot be stored fails no other of its batch', async () => {
      const { ledger } = await begin(...['1', '2', '3', '4', '5'].map((id) => newTask(id)));
      const twice = Array(2).fill({ path: 'f', bytes: Buffer.from('x') });
      const ends = (await ledger.claims.claim('t', upTo(5), LEASE)).map((attempt) =>
        ledger.claims
          .finish(attempt, { ...COMPLETE, files: attempt.id === '3' ? twice : [] })
          .catch(() => 'failed'),
      );
      expect(await Promise.all(ends)).toEqual([true, true, 'failed', true, true]);
    });

    test('that lost its claim can write nothing', async () => {
      const { ledger, get, claim } = await begin(newTask('x'));
      const old = await claim(EXPIRED);
      expect(await ledger.leader.reapClaims(await ledger.leader.lead(LEASE), 10)).toBe(1);
      expect(await get('x')).toMatchObject({ state: 'queued', result: null });
      await expect.poll(claim).toMatchObject({ attempt: 2 });

      expect(await ledger.claims.renew([old], LEASE)).toEqual(['lost']);
      expect([
        await ledger.claims.record(old, output('late')),
        await ledger.claims.finish(old, COMPLETE),
      ]).toEqual([false, false]);
      expect(await get('x')).toMatchObject({ state: 'running', attempt: 2 });
      expect(await ledger.tasks.readOutput(old, 'stdout', 0)).toHaveLength(0);
    });

    test('that was renewed, or has ended, is not reaped', async () => {
      const { ledger, get, claim } = await begin(newTask('x'), newTask('y'));
      const renewed = await claim(EXPIRED);
      const ended = await claim(EXPIRED);
      await Promise.all([ledger.claims.renew([renewed], LEASE), ledger.claims.finish(ended, COMPLETE)]);
      expect(await ledger.leader.reapClaims(await ledger.leader.lead(LEASE), 10)).toBe(0);
      expect([(await get('x')).state, (await get('y')).state]).toEqual(['running', 'completed']);
    });

    test('counts at its claim, so a task that kills its worker ends up dead', async () => {
      const { ledger, get, claim } = await begin(newTask('x', { maxRetries: 1 }));
      for (const attempt of [1, 2]) {
        await expect.poll(() => claim(EXPIRED)).toMatchObject({ attempt });
        await ledger.leader.reapClaims(await ledger.leader.lead(LEASE), 10);
      }
      expect(await get('x')).toMatchObject({ state: 'dead', result: { reason: 'lost', exitCode: null } });
    });

    test('that is requeued costs no retry, unless none is allowed', async () => {
      const { ledger, get, claim } = await begin(newTask('x', { maxRetries: 1 }));
      const handBack = async () =>
        ledger.claims.finish(await claim(), { verdict: 'requeue', result: bareResult('lost') });
      for (let i = 0; i < 3; i++) await handBack();
      expect(await get('x')).toMatchObject({ state: 'queued', attempt: 3 });
      await ledger.tasks.cancel(ALICE, 'x');
      await ledger.tasks.submit(ALICE, [newTask('once', { maxRetries: 0 })], ROOMY);
      await handBack();
      expect(await get('once')).toMatchObject({ state: 'dead', result: { reason: 'lost' } });
    });
  });

  describe('an attempt with a handle', () => {
    test("outlives its worker's claim at no cost, and the old holder can write no more", async () => {
      const { ledger, get, claim, trail } = await begin(newTask('x', { maxRetries: 0 }));
      const old = await claim(EXPIRED);
      await ledger.claims.record(old, { ...output('abc'), handle: 'pod' });
      await ledger.leader.reapClaims(await ledger.leader.lead(LEASE), 10);
      expect(await ledger.claims.finish(old, COMPLETE)).toBe(false);

      const heir = await claim();
      expect(heir).toMatchObject({
        attempt: 1,
        resume: { handle: 'pod', offsets: { stdout: 3, stderr: 0 } },
      });
      expect(await ledger.claims.statusOf([old, heir, { uid: old.uid, attempt: 1 }])).toEqual([
        'lost',
        'held',
        'held',
      ]);
      await ledger.claims.finish(heir, { ...COMPLETE, report: output('d', 3) });
      expect(await get('x')).toMatchObject({ state: 'completed', attempt: 1 });
      expect(`${await ledger.tasks.readOutput(heir, 'stdout', 0)}`).toBe('abcd');
      expect(await trail('x')).toEqual([
        'submit success',
        'claim success',
        'adopt success',
        'execute success',
      ]);
    });

    test('can be detached, and its retry starts afresh', async () => {
      const { ledger, claim } = await begin(newTask('x'));
      await ledger.claims.finish(await claim(), {
        ...COMPLETE,
        verdict: 'detach',
        report: { handle: 'pod' },
      });
      const heir = await claim();
      expect(heir).toMatchObject({ attempt: 1, adoption: 1 });
      await ledger.claims.finish(heir, { verdict: 'retry', result: bareResult('lost') });
      expect(await claim()).toMatchObject({ attempt: 2, resume: undefined });
    });
  });

  describe('cancel and retry', () => {
    test('a queued task ends at once, and can be queued again', async () => {
      const { ledger, claim, trail } = await begin(newTask('x'));
      expect(await ledger.tasks.cancel(BOB, 'x')).toBeUndefined();
      await expect(ledger.tasks.retry(ALICE, 'x', 9)).rejects.toMatchObject({ code: 'conflict' });
      expect((await ledger.tasks.cancel(ALICE, 'x')).task).toMatchObject({
        state: 'cancelled',
        result: { reason: 'cancelled' },
      });
      await ledger.tasks.cancel(ALICE, 'x');
      expect(await claim()).toBeUndefined();
      expect((await ledger.tasks.retry(ALICE, 'x', 9)).task).toMatchObject({ state: 'queued', result: null });
      expect(await trail('x')).toEqual(['submit success', 'cancel success', 'retry success']);
    });

    test("a running task's worker is told, and the task is not retried if that worker dies", async () => {
      const { ledger, get, claim } = await begin(newTask('x'));
      const attempt = await claim(EXPIRED);
      await ledger.tasks.cancel(ALICE, 'x');
      expect(await ledger.claims.statusOf([attempt])).toEqual(['cancelled']);
      await ledger.leader.reapClaims(await ledger.leader.lead(LEASE), 10);
      expect((await get('x')).state).toBe('cancelled');
    });
  });

  test('lists page through one tenant, with filters', async () => {
    const { ledger, claim } = await begin(...['1', '2', '3', '4', '5'].map((id) => newTask(id)));
    await ledger.tasks.submit(BOB, [newTask('bob')], ROOMY);
    await claim();
    const ids = (page) => page.items.map(({ id }) => id);
    const first = await ledger.tasks.list('a', { limit: 2, state: 'queued' });
    const second = await ledger.tasks.list('a', { limit: 2, state: 'queued', cursor: first.nextCursor });
    expect([ids(first), ids(second), second.nextCursor]).toEqual([['5', '4'], ['3', '2'], null]);
    expect(
      (await ledger.audit.list({ ...ALL, tenant: 'b' })).items.map((event) => event.workload_id),
    ).toEqual(['bob']);
  });

  test('a search finds part of an id, and takes wildcards for text', async () => {
    const { ledger } = await begin(...['Report_1', 'reportX1', '100%', 'École'].map((id) => newTask(id)));
    const found = async (search) =>
      (await ledger.tasks.list('a', { ...ALL, search })).items.map(({ id }) => id);
    expect(await Promise.all(['PORT', 't_', '%', 'Éc'].map(found))).toEqual([
      ['reportX1', 'Report_1'],
      ['Report_1'],
      ['100%'],
      ['École'],
    ]);
  });

  test('a page of large tasks ends early, and the next goes on from there', async () => {
    const { ledger } = await begin(
      ...['1', '2', '3'].map((id) => newTask(id, { payload: 'x'.repeat(4_100_000) })),
    );
    const first = await ledger.tasks.list('a', ALL);
    const second = await ledger.tasks.list('a', { ...ALL, cursor: first.nextCursor });
    expect([first.items.length, second.items[0].id, second.nextCursor]).toEqual([2, '1', null]);
  });

  test('all connections draw on one bucket of tokens', async () => {
    const { ledger, open } = await begin();
    const take = (from) => from.takeTokens('b', { limit: 5, per: 3_600_000 }, 3);
    const takes = await Promise.all([take(ledger), take(await open())]);
    expect(takes.map(({ taken }) => taken).sort()).toEqual([2, 3]);
    expect((await take(ledger)).retryInMs).toBeGreaterThan(600_000);
  });

  test('a watcher hears of a write through another connection', async () => {
    const { ledger, open } = await begin();
    const other = await open();
    const seen = new Promise((resolve) =>
      ledger.watch(async () => (await ledger.tasks.get('a', 'x').catch(() => {})) && resolve(true)),
    );
    await other.tasks.submit(ALICE, [newTask('x')], ROOMY);
    expect(await seen).toBe(true);
  });

  test('keys are found by hash, and their changes audited', async () => {
    const { ledger, trail } = await begin();
    const key = { id: 'k', name: '', tenant: 'b', types: ['t'], admin: false };
    await ledger.keys.add(ALICE, key, 'hash');
    expect(await ledger.keys.add(ALICE, { ...key, id: 'twin' }, 'hash')).toMatchObject({
      ...key,
      revokedAt: null,
    });
    await ledger.keys.revoke(ALICE, 'k');
    expect((await ledger.keys.find('hash')).revokedAt).toEqual(expect.any(String));
    expect(await trail(undefined)).toEqual(['key_create success', 'key_revoke success']);
    await ledger.keys.add(ALICE, { ...key, id: 'brief', expiresIn: 1 }, 'other');
    await expect.poll(() => ledger.keys.find('other')).toBeUndefined();
  });
}
