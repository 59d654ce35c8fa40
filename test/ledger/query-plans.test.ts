import Sqlite from 'better-sqlite3';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Connection } from '../../src/ledger/postgres/connection.ts';
import { listEvents } from '../../src/ledger/sql/audit-search.ts';
import { listTasks } from '../../src/ledger/sql/reads.ts';
import { migrate } from '../../src/ledger/sqlite/migrate.ts';
import { Statements } from '../../src/ledger/sqlite/statements.ts';
import { newDatabase, postgresLedger } from '../support/stores.ts';
import { newTask, ROOMY } from './suite.ts';

const tasks = (tenant, filter) => (reader) => listTasks(reader, tenant, { limit: 50, ...filter });
const events = (tenant, filter) => (reader) => listEvents(reader, { tenant, limit: 50, ...filter });
const BY_TERM = 'audit_index USING PRIMARY KEY (term=?';

/** Each finds nothing in a ledger where `busy` has only queued tasks, all of one type and in one queue. */
const READS = [
  ['tasks in a rare state', tasks('busy', { state: 'dead' }), 'INDEX tasks_by_state'],
  ['those from a cursor', tasks('busy', { state: 'dead', cursor: '15000' }), 'INDEX tasks_by_state'],
  ["a small tenant's tasks", tasks('small'), 'INDEX specs_by_tenant'],
  ['tasks of a rare type', tasks('busy', { type: 'rare' }), 'INDEX specs_by_type'],
  ['those that completed', tasks('busy', { type: 'rare', state: 'completed' }), 'INDEX specs_by_type'],
  ['those in the default queue', tasks('busy', { type: 'rare', queue: 'default' }), 'INDEX specs_by_type'],
  ['tasks in a rare queue', tasks('busy', { queue: 'rare' }), 'INDEX specs_by_queue'],
  [
    'those of a common type',
    tasks('busy', { queue: 'rare', type: 't', cursor: '15000' }),
    'INDEX specs_by_queue',
  ],
  ["a small tenant's events", events('small'), BY_TERM],
  ["a task's events", events('busy', { task: 'x' }), BY_TERM],
  ['those from a cursor', events('busy', { task: 'x', cursor: '500' }), BY_TERM],
  ["a task's submits", events('busy', { task: 'x', action: 'submit', cursor: '500' }), BY_TERM],
  ["an image's events, newest first", events('busy', { image: 'python', order: 'desc' }), BY_TERM],
  ['the events of a rare action', events('busy', { action: 'cancel' }), BY_TERM],
  ['the events since a time', events('busy', { since: 2 ** 50 }), 'INDEX checkpoints_by_time'],
  ['the events until a time', events('busy', { until: 1 }), 'INDEX checkpoints_by_oldest'],
];

describe('SQLite', () => {
  test.each(READS)('lists %s in the order of an index', async (_, read, index) => {
    const database = new Sqlite(':memory:');
    await migrate(database);
    onTestFinished(() => database.close());
    const statements = new Statements(database);
    const plans = [];
    await read({
      async all(text, ...values) {
        plans.push(statements.rows(`EXPLAIN QUERY PLAN ${text}`, ...values).map(({ detail }) => detail));
        return [];
      },
    });
    expect(plans[0][0]).toContain(index);
    expect(plans[0].join()).not.toContain('TEMP B-TREE');
  });
});

test('Postgres reads no row in vain for a rare value, when its statistics know only a common one', async () => {
  const database = newDatabase();
  const ledger = await postgresLedger(database);
  for (let batch = 0; batch < 20; batch++) {
    const batchOfTasks = Array.from({ length: 1000 }, (_, n) => newTask(`${batch}-${n}`));
    await ledger.tasks.submit({ id: 'key', tenant: 'busy' }, batchOfTasks, ROOMY);
    await ledger.audit.seal();
  }
  const connection = new Connection(database.url);
  onTestFinished(() => connection.destroy());
  await connection.start({ ...database, timeoutMs: 30_000 });
  await connection.script('ANALYZE tasks, task_specs, audit_index, audit_batches, audit_checkpoints; BEGIN');
  const rowsRead = async () => {
    const text =
      'SELECT sum(pg_stat_get_xact_tuples_returned(oid))::int AS sum FROM pg_class WHERE relnamespace = ?::regnamespace';
    return (await connection.all(text, database.schema))[0].sum;
  };

  for (const [name, read] of READS) {
    const before = await rowsRead();
    expect(await read(connection)).toMatchObject({ items: [] });
    expect.soft((await rowsRead()) - before, name).toBeLessThan(10);
  }
});
