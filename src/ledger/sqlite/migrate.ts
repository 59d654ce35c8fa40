import type { Database } from 'better-sqlite3';
import { newerSchema } from '../database.ts';
import tasks from './migrations/001-tasks.ts';

/** A released migration never changes; the schema's version is the number that have run. */
const MIGRATIONS = [tasks];

/** Gives the schema's version, and refuses one that a later release wrote. */
export function checkVersion(db: Database): number {
  const version = db.pragma('user_version', { simple: true }) as number;
  if (version <= MIGRATIONS.length) return version;
  throw newerSchema(db.name, version, MIGRATIONS.length);
}

export function migrate(db: Database): void {
  if (checkVersion(db) === MIGRATIONS.length) return;
  db.transaction(() => {
    // Read again under the lock: another process may have got there first.
    for (const migration of MIGRATIONS.slice(checkVersion(db))) db.exec(migration);
    db.pragma(`user_version = ${MIGRATIONS.length}`);
  }).immediate();
}
