import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { openPostgres } from '../../src/ledger/postgres/index.ts';
import { sqlLedger } from '../../src/ledger/sql/index.ts';
import { openSqlite } from '../../src/ledger/sqlite/index.ts';
import { guard } from '../../src/resilience/guard.ts';
import { scratchDir } from '../support/scratch.ts';
import { newDatabase } from '../support/stores.ts';
import { ALICE, LEASE, newTask, ROOMY, TERMS, upTo } from './suite.ts';

const SLOTS = 20;
const TASKS = 3000;

/** Each gives the tenant and the fields of the task `n`, in a backlog that is `width` wide. */
const SHAPES = {
  'queues that were filled in turns': (n, width) => ({ queue: `q${n % width}` }),
  'queues that were filled one by one': (n, width) => ({ queue: `q${Math.floor((n * width) / TASKS)}` }),
  priorities: (n, width) => ({ priority: n % width }),
  'queues with a priority each': (n, width) => ({ queue: `q${n % width}`, priority: n % width }),
  destinations: (n, width) => ({ dependency: `host:${n % width}` }),
  'tenants under a quota': (n, width) => ({ tenant: `t${n % width}` }),
};

/**
 * Postgres counts every entry that it reads from a table or an index. SQLite's driver shows no such count, so there
 * we count the rows that come back, including those that a statement has joined into one text.
 */
const DATABASES = {
  Postgres: {
    open: () => openPostgres({ connections: 2, timeoutMs: 30_000, guard, ...newDatabase() }),
    async count(session, work) {
      const text = `SELECT sum(pg_stat_get_xact_tuples_returned(oid)) AS rows FROM pg_class
        WHERE relnamespace = current_schema::regnamespace`;
      const [before] = await session.all(text);
      const value = await work(session);
      return { value, rows: (await session.all(text))[0].rows - before.rows };
    },
  },
  SQLite: {
    open: () => openSqlite(join(scratchDir(), 'ledger.db')),
    async count(session, work) {
      let rows = 0;
      async function all(...statement) {
        const found = await session.all(...statement);
        for (const { page = '', lanes = '', keys = '' } of found)
          rows += `${page}${lanes}`.split('\n').length + `${keys}`.split(' ').length - 1;
        return found;
      }
      return { value: await work({ ...session, all }), rows };
    },
  },
};

async function rowsReadByClaim({ open, count }, shape, width) {
  const database = await open();
  const ledger = sqlLedger(database, TERMS);
  onTestFinished(() => ledger.close());
  await ledger.usage.setQuota(ALICE, { tenant: '*', concurrency: 100, cpuSeconds: 100 });
  await Promise.all(
    Array.from({ length: TASKS }, (_, n) => {
      const { tenant = 'a', ...fields } = shape(n, width);
      return ledger.tasks.submit({ id: 'key', tenant }, [newTask(`${n}`, { digest: '', ...fields })], ROOMY);
    }),
  );

  let rowsRead = 0;
  const transact = database.transact.bind(database);
  database.transact = (work) =>
    transact(async (session) => {
      const { value, rows } = await count(session, work);
      rowsRead = rows;
      return value;
    });
  expect(await ledger.claims.claim('t', upTo(SLOTS), LEASE)).toHaveLength(SLOTS);
  return rowsRead;
}

describe.each(Object.entries(DATABASES))('on %s, the rows that a claim reads', (_, database) => {
  test.each(Object.entries(SHAPES))('do not grow with the number of %s', async (_, shape) => {
    const narrow = await rowsReadByClaim(database, shape, 100);
    const wide = await rowsReadByClaim(database, shape, 1000);
    expect(narrow).toBeGreaterThan(SLOTS);
    expect(wide).toBeLessThan(1.5 * narrow);
    expect(Math.max(narrow, wide)).toBeLessThan(25 * SLOTS);
  });
});
