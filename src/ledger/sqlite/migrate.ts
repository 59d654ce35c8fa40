import type { Database } from 'better-sqlite3';
import {
  checkMinimumVersion,
  type Migration,
  minimumVersionAfter,
  READ_VERSION,
  writeVersion,
} from '../migrations.ts';
import tasks from './migrations/001-tasks.ts';
import retriesAndControls from './migrations/002-retries-and-controls.ts';

const MIGRATIONS: Migration[] = [
  { sql: tasks, allowsOlderReplicas: false },
  { sql: retriesAndControls, allowsOlderReplicas: true },
];

/**
 * Gives the ledger's minimum version: how many migrations a process must know to use it. SQLite's `user_version`
 * holds that number. This throws if it is newer than this release.
 */
export function checkVersion(db: Database): number {
  const minimum = db.pragma('user_version', { simple: true }) as number;
  checkMinimumVersion(minimum, MIGRATIONS, db.name);
  return minimum;
}

function pendingMigrations(db: Database): Migration[] {
  const minimum = checkVersion(db);
  // The schema version, unlike the minimum, counts all the migrations that have run.
  const version = minimum === 0 ? 0 : Number(db.prepare(READ_VERSION).pluck().get() ?? minimum);
  return MIGRATIONS.slice(version);
}

export function migrate(db: Database): void {
  if (pendingMigrations(db).length === 0) return;
  db.transaction(() => {
    // Another process may have migrated the ledger before we got the lock.
    const pending = pendingMigrations(db);
    if (pending.length === 0) return;
    for (const { sql } of pending) db.exec(sql);
    db.exec(writeVersion(MIGRATIONS.length));
    db.pragma(`user_version = ${minimumVersionAfter(MIGRATIONS)}`);
  }).immediate();
}
