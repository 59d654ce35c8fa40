import Sqlite from 'better-sqlite3';
import { expect, onTestFinished, test } from 'vitest';
import { listEvents } from '../../src/ledger/sql/audit-log.ts';
import { listTasks } from '../../src/ledger/sql/reads.ts';
import schema from '../../src/ledger/sqlite/migrations/001-tasks.ts';

/** How SQLite would go about the first statement of a read. */
async function planOf(read) {
  const database = new Sqlite(':memory:').exec(schema);
  onTestFinished(() => database.close());
  const plans = [];
  await read({
    async all(text, ...values) {
      if (plans.length === 0) plans.push(database.prepare(`EXPLAIN QUERY PLAN ${text}`).get(...values));
      return [];
    },
  });
  return plans[0].detail;
}

test.each([undefined, '500'])('SQLite lists a rare state by its index, from cursor %s', async (cursor) => {
  const plan = await planOf((reader) => listTasks(reader, 'default', { state: 'dead', limit: 50, cursor }));
  expect(plan).toContain('USING INDEX tasks_by_state');
});

test.each([
  [{}, 'audit_by_tenant'],
  [{ task: 'x' }, 'audit_by_task'],
  [{ task: 'x', cursor: '500' }, 'audit_by_task'],
  [{ image: 'python' }, 'audit_by_image'],
  [{ action: 'connect' }, 'audit_by_action'],
])("SQLite lists a tenant's events with %j by %s", async (filter, index) => {
  const plan = await planOf((reader) => listEvents(reader, { tenant: 'default', limit: 50, ...filter }));
  expect(plan).toContain(`USING INDEX ${index} `);
});
