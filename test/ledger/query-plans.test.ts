import Sqlite from 'better-sqlite3';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Connection } from '../../src/ledger/postgres/connection.ts';
import { listEvents } from '../../src/ledger/sql/audit-log.ts';
import { listTasks } from '../../src/ledger/sql/reads.ts';
import { migrate } from '../../src/ledger/sqlite/migrate.ts';
import { Statements } from '../../src/ledger/sqlite/statements.ts';
import { newDatabase, postgresLedger } from '../support/stores.ts';

const tasks = (tenant, filter) => (reader) => listTasks(reader, tenant, { limit: 50, ...filter });
const events = (tenant, filter) => (reader) => listEvents(reader, { tenant, limit: 50, ...filter });

/** Each finds nothing in a ledger where `busy` has only queued tasks, and all its events are alike. */
const READS = [
  ['tasks in a rare state', tasks('busy', { state: 'dead' }), 'tasks_by_state'],
  ['those from a cursor', tasks('busy', { state: 'dead', cursor: '15000' }), 'tasks_by_state'],
  ["a small tenant's tasks", tasks('small'), 'tasks_by_tenant'],
  ["a small tenant's events", events('small'), 'audit_by_tenant'],
  ["a task's events", events('busy', { task: 'x' }), 'audit_by_task'],
  ['those from a cursor', events('busy', { task: 'x', cursor: '500' }), 'audit_by_task'],
  ["a task's connections", events('busy', { task: 'x', action: 'connect', cursor: '500' }), 'audit_by_task'],
  ['those with an image', events('busy', { task: 'x', image: 'node', cursor: '500' }), 'audit_by_task'],
  ["an image's connections", events('busy', { image: 'python', action: 'connect' }), 'audit_by_image'],
  ["an image's events", events('busy', { image: 'python' }), 'audit_by_image'],
  ['the events of a rare action', events('busy', { action: 'cancel' }), 'audit_by_action'],
];

describe('SQLite', () => {
  test.each(READS)('lists %s in the order of an index', async (_, read, index) => {
    const database = new Sqlite(':memory:');
    migrate(database);
    onTestFinished(() => database.close());
    const statements = new Statements(database);
    const plans = [];
    await read({
      async all(text, ...values) {
        plans.push(statements.rows(`EXPLAIN QUERY PLAN ${text}`, ...values).map(({ detail }) => detail));
        return [];
      },
    });
    expect(plans[0][0]).toContain(`USING INDEX ${index} `);
    expect(plans[0].join()).not.toContain('TEMP B-TREE');
  });
});

test('Postgres reads no row in vain for a rare value, when its statistics know only a common one', async () => {
  const database = newDatabase();
  await postgresLedger(database);
  const connection = new Connection(database.url);
  onTestFinished(() => connection.destroy());
  await connection.start({ ...database, timeoutMs: 30_000 });
  await connection.script(`
    INSERT INTO tasks (uid, id, tenant, state, type, queue, needs, submitter, worker,
      priority, max_retries, created_at, attempt, adoption, retries_used, reports, is_awaited, due_at)
    SELECT n, n, 'busy', 'queued', '', '', '', '', '', 0, 0, 0, 0, 0, 0, 0, 0, 0 FROM generate_series(1, 20000) AS n;
    INSERT INTO task_specs SELECT uid, '', '{}', '{}', NULL, NULL, '' FROM tasks;
    INSERT INTO audit_events SELECT uid, 0, tenant, 'one', 'connect', 'node', '{}' FROM tasks;
    ANALYZE tasks, task_specs, audit_events;
    BEGIN`);
  const rowsRead = async () => {
    const text = 'SELECT sum(seq_tup_read + idx_tup_fetch)::int AS sum FROM pg_stat_xact_user_tables';
    return (await connection.all(text))[0].sum;
  };

  for (const [name, read] of READS) {
    const before = await rowsRead();
    expect(await read(connection)).toMatchObject({ items: [] });
    expect.soft((await rowsRead()) - before, name).toBeLessThan(10);
  }
});
