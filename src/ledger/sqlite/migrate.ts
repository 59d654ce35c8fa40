import type { Database } from 'better-sqlite3';
import { batchOldEvents } from '../batch-old-events.ts';
import {
  checkMinimumVersion,
  type Migration,
  minimumVersionAfter,
  READ_VERSION,
  writeVersion,
} from '../migrations.ts';
import tasks from './migrations/001-tasks.ts';
import retriesAndControls from './migrations/002-retries-and-controls.ts';
import narrowTasks from './migrations/003-narrow-tasks.ts';
import { Statements } from './statements.ts';

const MIGRATIONS: Migration[] = [
  { sql: tasks, allowsOlderReplicas: false },
  { sql: retriesAndControls, allowsOlderReplicas: true },
  { sql: narrowTasks, finish: batchOldEvents, allowsOlderReplicas: false },
];

/**
 * Gives the ledger's minimum version: how many migrations a process must know to use it. SQLite's `user_version`
 * holds that number. This throws if it is newer than this release.
 */
export function checkVersion(
  db: Database,
  minimum = db.pragma('user_version', { simple: true }) as number,
): number {
  checkMinimumVersion(minimum, MIGRATIONS, db.name);
  return minimum;
}

function pendingMigrations(db: Database): Migration[] {
  const minimum = checkVersion(db);
  // The schema version, unlike the minimum, counts all the migrations that have run.
  const version = minimum === 0 ? 0 : Number(db.prepare(READ_VERSION).pluck().get() ?? minimum);
  return MIGRATIONS.slice(version);
}

export async function migrate(db: Database): Promise<void> {
  if (pendingMigrations(db).length === 0) return;
  db.exec('BEGIN IMMEDIATE');
  try {
    // Another process may have migrated the ledger before we got the lock.
    const pending = pendingMigrations(db);
    if (pending.length === 0) return;
    for (const { sql, finish } of pending) {
      db.exec(sql);
      await finish?.({ ...new Statements(db), now: Date.now() });
    }
    db.exec(writeVersion(MIGRATIONS.length));
    db.pragma(`user_version = ${minimumVersionAfter(MIGRATIONS)}`);
    db.exec('COMMIT');
  } finally {
    if (db.inTransaction) db.exec('ROLLBACK');
  }
}
