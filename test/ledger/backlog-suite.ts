import fc from 'fast-check';
import { expect, test } from 'vitest';
import { many, order } from './queue-suite.ts';
import { ALICE, BOB, beginWith, LEASE, newTask, ROOMY, upTo } from './suite.ts';

/** These tests check how every ledger claims from a backlog of many lanes and tenants. */
export function backlogSuite(create) {
  const begin = (...tasks) => beginWith(create, tasks);

  test('claims follow the order of a plain list, on a backlog of any shape', async () => {
    const numbers = fc.sample(fc.noBias(fc.nat()), { seed: 1, numRuns: 10_000 });
    const pick = (count) => numbers.pop() % (count || 1);
    const { ledger } = await begin();
    const accepts = ({ queue }) => !queue.endsWith('7');
    let waiting = [];
    let served = 0;
    for (let round = 0, serial = 0; round < 40; round++) {
      const [queues, priorities] = [1 + pick(60), 1 + pick(4)];
      const added = Array.from({ length: pick(80) }, () =>
        newTask(`${serial++}`, { queue: `q${pick(queues)}`, priority: 1000 - 666 * pick(priorities) }),
      );
      await ledger.tasks.submit(ALICE, added, ROOMY);
      waiting.push(...added.filter(accepts));
      for (const { id } of waiting.splice(pick(waiting.length), pick(3)))
        await ledger.tasks.cancel(ALICE, id);

      // A claim of nine holds at most one turn for the oldest task.
      for (let claims = pick(9); claims > 0; claims--) {
        const limit = Math.min(1 + pick(9), waiting.length);
        const oldest = waiting[0];
        const expected = Array.from({ length: limit }, () => {
          const mostUrgent = waiting.reduce((best, task) => (task.priority > best.priority ? task : best));
          const isByAge = ++served % 10 === 0;
          const next = isByAge && waiting.includes(oldest) ? oldest : mostUrgent;
          waiting = waiting.filter((task) => task !== next);
          return next.id;
        });
        const claimed = await ledger.claims.claim('t', upTo(limit, { accepts }), LEASE);
        expect(claimed.map(({ id }) => id)).toEqual(expected);
      }
    }
  });

  test('every task is claimed once, when several connections submit and claim at once', async () => {
    const { open } = await begin();
    const claimed = [];
    const work = async (ledger, name) => {
      for (let round = 0; round < 15; round++) {
        const tasks = many(`${name}-${round}-`, 6).map((task, n) => ({
          ...task,
          queue: `q${n % 3}`,
          priority: round % 4,
        }));
        await ledger.tasks.submit(round % 2 ? ALICE : BOB, tasks, ROOMY);
        claimed.push(...(await order(ledger, 1, upTo(7))));
      }
    };
    const ledgers = [await open(), await open(), await open()];
    await Promise.all(ledgers.map(work));
    claimed.push(...(await order(ledgers[0], Infinity, upTo(7))));
    expect([claimed.length, new Set(claimed).size]).toEqual([270, 270]);
    expect(await ledgers[0].claims.peek('t', upTo(1))).toMatchObject({ isEmpty: true, lanes: [] });
  });

  test('tenants that the worker cannot serve do not hide those behind them', async () => {
    const { ledger } = await begin();
    const submitAs = (tenant, task) => ledger.tasks.submit({ id: 'key', tenant }, [task], ROOMY);
    await Promise.all(many('held', 40, { queue: 'paused' }).map((task) => submitAs(task.id, task)));
    await ledger.queues.setPaused(ALICE, 'paused', true);
    await submitAs('zed', newTask('free'));
    expect((await ledger.claims.peek('t', upTo(1))).lanes).toMatchObject([{ tenant: 'zed' }]);
    expect(await order(ledger, 9)).toEqual(['free']);
  });

  test('a tenant with one task at a time does not wait for a round of busy tenants', async () => {
    const { ledger } = await begin(newTask('first'));
    for (let n = 0; n < 50; n++)
      await ledger.tasks.submit({ id: 'key', tenant: `busy${n}` }, many('x', 9), ROOMY);
    expect(await order(ledger, 1, upTo(10))).toContain('first');
    await ledger.tasks.submit(ALICE, many('next', 2), ROOMY);
    expect(await order(ledger, 1, upTo(10))).toContain('next0');
    // Now it has a backlog too, and waits for its turn.
    expect(await order(ledger, 30, upTo(10))).not.toContain('next1');
  });
}
