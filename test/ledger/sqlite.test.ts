import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { expect, onTestFinished, test } from 'vitest';
import { sqlLedger } from '../../src/ledger/sql/index.ts';
import { connect } from '../../src/ledger/sqlite/connection.ts';
import { openSqlite } from '../../src/ledger/sqlite/index.ts';
import { scratchDir } from '../support/scratch.ts';
import { auditSuite } from './audit-suite.ts';
import { backlogSuite } from './backlog-suite.ts';
import { filesSuite } from './files-suite.ts';
import { lossesSuite } from './losses-suite.ts';
import { queueSuite } from './queue-suite.ts';
import { ALICE, LEASE, ledgerSuite, newTask, ROOMY, TERMS, upTo } from './suite.ts';

const newPath = () => join(scratchDir(), 'ledger.db');

async function open(path) {
  const ledger = sqlLedger(await openSqlite(path), TERMS);
  onTestFinished(() => ledger.close());
  return ledger;
}

function openRaw(path) {
  const db = new Sqlite(path);
  onTestFinished(() => void db.close());
  return db;
}

function create() {
  const path = newPath();
  return () => open(path);
}
ledgerSuite(create);
queueSuite(create);
lossesSuite(create);
filesSuite(create);
backlogSuite(create);
auditSuite(create);

test('syncs each commit in full, in a file that only its owner can read', async () => {
  const db = await connect(newPath());
  expect([db.pragma('journal_mode', { simple: true }), db.pragma('synchronous', { simple: true })]).toEqual([
    'wal',
    2,
  ]);
  expect(statSync(db.name).mode & 0o777).toBe(0o600);
  db.close();
});

test('writes of one turn share one commit', async () => {
  const path = newPath();
  const ledger = await open(path);
  const logSize = () => statSync(`${path}-wal`).size;
  const before = logSize();
  await Promise.all(
    Array.from({ length: 200 }, (_, i) => ledger.tasks.submit(ALICE, [newTask(`${i}`)], ROOMY)),
  );
  // A commit of its own would add at least one page to the log for each task.
  expect((logSize() - before) / 4096).toBeLessThan(100);
});

test('waits for the lock without stopping the event loop', async () => {
  const path = newPath();
  const ledger = await open(path);
  const other = openRaw(path).exec('BEGIN IMMEDIATE');
  const submitted = ledger.tasks.submit(ALICE, [newTask('x')], ROOMY);
  setTimeout(() => other.exec('COMMIT'), 50);
  expect(await submitted).toHaveLength(1);
});

test('a newer schema is refused, at the start and by a process that is already running', async () => {
  const path = newPath();
  const running = await open(path);
  openRaw(path).pragma('user_version = 999');
  await expect(openSqlite(path)).rejects.toThrow(/schema version 999.*Upgrade Cofferdam/);
  await expect(running.tasks.submit(ALICE, [newTask('x')], ROOMY)).rejects.toThrow(/schema version 999/);
});

test('a file that is no ledger is named, and left alone', async () => {
  const path = newPath();
  writeFileSync(path, 'shopping list\n'.repeat(100));
  await expect(openSqlite(path)).rejects.toThrow(/ledger\.db is damaged or is no ledger/);
  expect(readFileSync(path, 'utf8')).toBe('shopping list\n'.repeat(100));
});

test('a claim whose specs cannot be read claims nothing', async () => {
  const path = newPath();
  const ledger = await open(path);
  await ledger.tasks.submit(ALICE, [newTask('x')], ROOMY);
  const raw = openRaw(path).exec('ALTER TABLE task_specs RENAME body TO hidden');
  await expect(ledger.claims.claim('t', upTo(1), LEASE)).rejects.toThrow(/body/);
  expect(raw.prepare('SELECT state, attempt FROM tasks').all()).toEqual([{ state: 'queued', attempt: 0 }]);
});
