import Sqlite from 'better-sqlite3';
import { expect, onTestFinished, test } from 'vitest';
import { listTasks } from '../../src/ledger/sql/reads.ts';
import schema from '../../src/ledger/sqlite/migrations/001-tasks.ts';

test.each([undefined, '500'])('SQLite lists a rare state by its index, from cursor %s', async (cursor) => {
  const database = new Sqlite(':memory:').exec(schema);
  onTestFinished(() => database.close());
  const asked = [];
  const reader = {
    all: async (...statement) => {
      asked.push(statement);
      return [];
    },
  };
  await listTasks(reader, 'default', { state: 'dead', limit: 50, cursor });

  const [[text, ...values]] = asked;
  const [first] = database.prepare(`EXPLAIN QUERY PLAN ${text}`).all(...values);
  expect(first.detail).toContain('USING INDEX tasks_by_state');
});
