import { describe, expect, test, vi } from 'vitest';
import { bareResult } from '../../src/api/task.ts';
import { beginWith, COMPLETE, EXPIRED, LEASE, newTask, upTo } from './suite.ts';

/** These tests check which tasks use up a retry when a worker is lost. */
export function lossesSuite(create) {
  async function begin(...tasks) {
    const started = await beginWith(create, tasks);
    const term = await vi.waitUntil(() => started.ledger.leader.lead(LEASE), { timeout: 30_000 });
    let workers = 0;
    /** A new worker claims what the request allows, and dies at once. */
    async function crash(demand = upTo(9)) {
      const claims = await started.ledger.claims.claim('t', demand, { ...EXPIRED, worker: `w${++workers}` });
      // The claims are reaped one at a time, as they are when they run out at different moments.
      while (await started.ledger.leader.reapClaims(term, 1));
      return claims.map(({ id }) => id);
    }
    const states = (...ids) => Promise.all(ids.map(async (id) => (await started.get(id)).state));
    return { ...started, crash, states };
  }

  describe('a lost worker', () => {
    test('costs the tasks that it ran together no retry, but starts none twice that allows no retry', async () => {
      const { ledger, crash, states } = await begin(
        newTask('x', { maxRetries: 1 }),
        newTask('y', { maxRetries: 1 }),
        newTask('once', { maxRetries: 0 }),
      );
      expect([await crash(), await crash()]).toEqual([
        ['x', 'y', 'once'],
        expect.arrayContaining(['x', 'y']),
      ]);
      expect(await states('x', 'y', 'once')).toEqual(['queued', 'queued', 'dead']);
      expect((await ledger.claims.peek('t', upTo(1))).lanes).toMatchObject([
        { isSuspect: true, capabilities: [] },
      ]);

      // Suspects pay, even for a loss that they share.
      await crash();
      await crash();
      expect(await states('x', 'y')).toEqual(['dead', 'dead']);
    });

    test('costs a task that it ran alone a retry', async () => {
      const { crash, states } = await begin(newTask('x', { maxRetries: 1 }));
      await crash();
      await crash();
      expect(await states('x')).toEqual(['dead']);
    });

    test('is judged the same when it reports the loss itself', async () => {
      const { ledger, states } = await begin(
        newTask('x', { maxRetries: 1 }),
        newTask('y', { maxRetries: 1 }),
      );
      const lose = { verdict: 'lose', result: bareResult('lost') };
      for (const worker of ['w1', 'w2'])
        await Promise.all(
          (await ledger.claims.claim('t', upTo(2), { ...LEASE, worker })).map((claim) =>
            ledger.claims.finish(claim, lose),
          ),
        );
      for (const claim of await ledger.claims.claim('t', upTo(2), LEASE))
        await ledger.claims.finish(claim, COMPLETE);
      expect(await states('x', 'y')).toEqual(['completed', 'completed']);
      expect((await ledger.claims.peek('t', upTo(1))).lanes).toEqual([]);
    });
  });
}
