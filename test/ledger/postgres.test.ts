import { describe, expect, inject, onTestFinished, test, vi } from 'vitest';
import { openPostgres } from '../../src/ledger/postgres/index.ts';
import { sqlLedger } from '../../src/ledger/sql/index.ts';
import { guard } from '../../src/resilience/guard.ts';
import { relayTo } from '../support/relay.ts';
import { startPgBouncer } from '../support/servers.js';
import { newDatabase, postgresLedger, sqlRunnerFor } from '../support/stores.ts';
import { auditSuite } from './audit-suite.ts';
import { backlogSuite } from './backlog-suite.ts';
import { filesSuite } from './files-suite.ts';
import { lossesSuite } from './losses-suite.ts';
import { queueSuite } from './queue-suite.ts';
import {
  ALICE,
  beginWith,
  COMPLETE,
  EXPIRED,
  LEASE,
  ledgerSuite,
  newTask,
  ROOMY,
  TERMS,
  upTo,
} from './suite.ts';

function create(database = newDatabase()) {
  return () => postgresLedger(database);
}
ledgerSuite(create);
queueSuite(create);
lossesSuite(create);
filesSuite(create);
backlogSuite(create);
auditSuite(create);

test('replicas may all migrate at once, and all refuse a newer schema', async () => {
  const database = newDatabase();
  const [running] = await Promise.all([1, 2, 3, 4].map(() => postgresLedger(database)));
  const sql = await sqlRunnerFor(database);
  expect(await sql('SELECT * FROM leader')).toHaveLength(1);
  await sql('UPDATE schema_version SET version = 999');
  await expect(postgresLedger(database)).rejects.toThrow(/schema version 999.*Upgrade Cofferdam/);
  await expect(running.tasks.submit(ALICE, [newTask('x')], ROOMY)).rejects.toThrow(/schema version 999/);
});

test('a commit waits for the disk, even where the default is not to', async () => {
  const database = newDatabase();
  const ledger = await postgresLedger({
    ...database,
    url: `${database.url}?options=-c%20synchronous_commit%3Doff`,
  });
  const sql = await sqlRunnerFor(database);
  await sql(`ALTER TABLE tasks ADD sync text DEFAULT current_setting('synchronous_commit')`);
  await ledger.tasks.submit(ALICE, [newTask('x')], ROOMY);
  expect(await sql('SELECT sync FROM tasks')).toEqual([{ sync: 'on' }]);
});

test('results that come together share a commit', async () => {
  const database = newDatabase();
  const { ledger } = await beginWith(
    () => create(database),
    Array.from({ length: 100 }, (_, i) => newTask(`${i}`)),
  );
  await Promise.all(
    (await ledger.claims.claim('t', upTo(100), LEASE)).map((claim) => ledger.claims.finish(claim, COMPLETE)),
  );
  const sql = await sqlRunnerFor(database);
  expect(await sql('SELECT DISTINCT state, xmin::text FROM tasks')).toMatchObject([{ state: 'completed' }]);
});

test('a task that is being ended is passed over by the reaper and by claims, and stays ended', async () => {
  const database = newDatabase();
  const { ledger, claim, get } = await beginWith(
    () => create(database),
    ['ending', 'locked', 'free'].map((id) => newTask(id)),
  );
  await claim(EXPIRED);
  const sql = await sqlRunnerFor(database);
  await sql(`BEGIN; UPDATE tasks SET state = 'completed', claimed_until = NULL WHERE state = 'running';
    SELECT 1 FROM tasks JOIN task_specs USING (uid) WHERE id = 'locked' FOR UPDATE`);
  const term = await ledger.leader.lead(LEASE);
  expect([await ledger.leader.reapClaims(term, 9), (await claim()).id]).toEqual([0, 'free']);
  await sql('COMMIT');
  expect([await ledger.leader.reapClaims(term, 9), (await get('ending')).state]).toEqual([0, 'completed']);
});

test('an event that commits late is sealed late, so that no cursor skips it', async () => {
  const database = newDatabase();
  const ledger = await postgresLedger(database);
  const sql = await sqlRunnerFor(database);
  const note = (id) => ledger.audit.add(ALICE, { action: 'submit', status: 'refused' }, { id });
  await note('slow');
  const [{ id }] = await sql('DELETE FROM audit_inbox RETURNING id');
  await sql(`BEGIN; INSERT INTO audit_inbox VALUES (${id}, 1)`);
  await note('quick');
  const read = async (cursor) =>
    (await ledger.audit.list({ limit: 9, cursor })).items.map((event) => [event.sequence, event.workload_id]);
  expect(await read()).toEqual([[1, 'quick']]);
  await sql('COMMIT');
  expect(await read('1')).toEqual([[2, 'slow']]);
});

test('a child is freed when its parents end on two replicas at once', async () => {
  const families = Array.from({ length: 20 }, (_, i) => [`p${i}`, `q${i}`]);
  const tasks = families.flatMap((after) => [
    ...after.map((id) => newTask(id)),
    newTask(`${after}`, { after, type: 'c' }),
  ]);
  const { ledger, open } = await beginWith(create, tasks);
  const replicas = [ledger, await open()];
  for (const _ of families) {
    const parents = await ledger.claims.claim('t', upTo(2), LEASE);
    await Promise.all(parents.map((parent, index) => replicas[index].claims.finish(parent, COMPLETE)));
  }
  expect(await ledger.claims.claim('c', upTo(99), LEASE)).toHaveLength(20);
});

test.each([-120_000, 120_000])(
  "a worker's clock that is %i ms off moves no delay and no lease",
  async (skew) => {
    const { ledger, claim } = await beginWith(create, [
      newTask('held'),
      newTask('now'),
      newTask('later', { delay: 60_000 }),
    ]);
    await claim();
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + skew });
    onTestFinished(() => void vi.useRealTimers());
    expect([(await claim()).id, await claim()]).toEqual(['now', undefined]);
    expect(await ledger.leader.reapClaims(await ledger.leader.lead(LEASE), 9)).toBe(0);
    vi.useRealTimers();
    expect(await ledger.leader.reapClaims(await ledger.leader.lead(LEASE), 9)).toBe(0);
  },
);

describe('a connection that stays open while nothing comes back', () => {
  test('is replaced, for reads, writes and notices alike', async () => {
    const database = newDatabase();
    const other = await postgresLedger(database);
    const relay = await relayTo(database.url);
    const ledger = await postgresLedger({ ...database, url: relay.url, timeoutMs: 1000 });
    await ledger.ping();
    relay.stall();
    await expect(ledger.ping()).rejects.toMatchObject({ code: 'unavailable', message: /does not answer/ });
    relay.resume();
    await expect.poll(() => ledger.tasks.submit(ALICE, [newTask('x')], ROOMY)).toHaveLength(1);

    const heard = [];
    ledger.watch(({ kind, isRemote }) => isRemote && heard.push(kind));
    await expect
      .poll(() => other.tasks.submit(ALICE, [newTask(`${Math.random()}`)], ROOMY).then(() => heard))
      .toContain('ready');
  });

  test('costs a leader its lead before another can have it', async () => {
    const database = newDatabase();
    const rival = await postgresLedger(database);
    const relay = await relayTo(database.url);
    const leader = await postgresLedger({ ...database, url: relay.url });
    const lease = { worker: 'w0', duration: 1500 };
    const { epoch } = await vi.waitFor(() => leader.leader.lead(lease), { timeout: 30_000 });
    relay.stall();
    await expect(leader.leader.lead(lease)).rejects.toThrow(/election did not finish/);
    await expect.poll(() => rival.leader.lead(LEASE)).toEqual({ worker: LEASE.worker, epoch: epoch + 1 });
  });
});

test('a leader whose session is ended is told at once', async () => {
  const database = newDatabase();
  const relay = await relayTo(database.url);
  const ledger = await postgresLedger({ ...database, url: relay.url });
  await ledger.leader.lead(LEASE);
  const deposed = new Promise((resolve) => ledger.watch(({ kind }) => kind === 'deposed' && resolve(true)));
  relay.cut();
  expect(await deposed).toBe(true);
});

test('notices carry long results in short, and a flood of changes as a count', async () => {
  const { ledger, open, claim } = await beginWith(create, [newTask('x')]);
  const heard = [];
  (await open()).watch((change) => heard.push(change));
  await ledger.claims.finish(await claim(), {
    ...COMPLETE,
    result: {
      ...COMPLETE.result,
      value: '€'.repeat(5000),
      thrown: { name: 'Error', message: '€'.repeat(3000), causes: [] },
    },
  });
  await ledger.tasks.submit(
    ALICE,
    Array.from({ length: 1500 }, (_, i) => newTask(`${i}`)),
    ROOMY,
  );
  await expect.poll(() => heard.at(-1)).toEqual({ kind: 'unknown', missed: 1500, isRemote: true });
  expect(heard.find(({ kind }) => kind === 'ended').task.result).toEqual(
    JSON.parse(JSON.stringify(COMPLETE.result)),
  );
});

describe('connecting', () => {
  test('works over TLS, and trusts no unknown certificate', async () => {
    const database = newDatabase();
    const url = `${database.url.replace('127.0.0.1', 'localhost')}?sslmode=verify-full&application_name=${database.schema}`;
    await expect(postgresLedger({ ...database, url })).rejects.toThrow(
      /cannot be used: self.signed certificate/,
    );
    await postgresLedger({ ...database, url: `${url}&sslrootcert=${inject('postgres').certificate}` });
    const sql = await sqlRunnerFor(database);
    expect(
      await sql(
        `SELECT DISTINCT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE application_name = '${database.schema}'`,
      ),
    ).toEqual([{ ssl: true }]);
  });

  test('with a wrong password names the cause, and not the password', async () => {
    const database = newDatabase();
    const error = await postgresLedger({ ...database, url: database.url.replace('word', 'wrong') }).catch(
      (error) => error,
    );
    expect(error.message).toMatch(
      /^Postgres at 127.0.0.1:\d+\/postgres cannot be used: password authentication failed/,
    );
    expect(error.message).not.toContain('wrong');
  });

  async function throughPgBouncer(mode) {
    const database = newDatabase();
    const { url, remove } = await startPgBouncer(database.url, mode);
    onTestFinished(remove);
    return () => postgresLedger({ ...database, url });
  }

  test('through PgBouncer in transaction mode is refused, with the reason', async () => {
    const open = await throughPgBouncer('transaction');
    for (const _ of ['with no session in its pool', 'with some'])
      await expect(open()).rejects.toThrow(/as PgBouncer does in transaction mode.*session mode/);
  });

  test('through PgBouncer in session mode gives one leader, and strands no lock', async () => {
    const open = await throughPgBouncer('session');
    const first = await open();
    const second = await open();
    const rival = { ...LEASE, worker: 'w2' };
    expect([await first.leader.lead(LEASE), await second.leader.lead(rival)]).toEqual([
      { worker: 'w1', epoch: 1 },
      undefined,
    ]);
    await first.close();
    await expect.poll(() => second.leader.lead(rival)).toEqual({ worker: 'w2', epoch: 2 });
  });
});

test('a claim whose specs cannot be read claims nothing', async () => {
  const database = newDatabase();
  const { ledger } = await beginWith(() => create(database), [newTask('x')]);
  const sql = await sqlRunnerFor(database);
  await sql('ALTER TABLE task_specs RENAME body TO hidden');
  await expect(ledger.claims.claim('t', upTo(1), LEASE)).rejects.toThrow(/body/);
  expect(await sql('SELECT state, attempt::int FROM tasks')).toEqual([{ state: 'queued', attempt: 0 }]);
});

test('a tenant that another worker serves in the middle of a claim is not served twice by it', async () => {
  const address = newDatabase();
  const { ledger: rival } = await beginWith(
    () => create(address),
    [newTask('a1'), newTask('a2'), newTask('a3')],
  );
  for (const tenant of ['b', 'c', 'd'])
    await rival.tasks.submit({ id: 'key', tenant }, [newTask('x', { queue: 'closed' })], ROOMY);
  const database = await openPostgres({ connections: 2, timeoutMs: 30_000, guard, ...address });
  const ledger = sqlLedger(database, TERMS);
  onTestFinished(() => ledger.close());

  // The rival claims just after the first page of tenants has been read.
  const { transact } = database;
  let rivalClaim = null;
  database.transact = (work) =>
    transact((session) => {
      const all = session.all.bind(session);
      session.all = async (text, ...values) => {
        const rows = await all(text, ...values);
        if (text.includes('has_quotas')) rivalClaim ??= await rival.claims.claim('t', upTo(1), LEASE);
        return rows;
      };
      return work(session);
    });
  const claims = await ledger.claims.claim(
    't',
    upTo(2, { accepts: ({ queue }) => queue !== 'closed' }),
    LEASE,
  );
  expect([...rivalClaim, ...claims].map(({ id }) => id)).toEqual(['a1', 'a2', 'a3']);
});
