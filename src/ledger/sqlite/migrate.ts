import type { Database } from 'better-sqlite3';
import { CofferdamError } from '../../tasks/errors.ts';
import tasks from './migrations/001-tasks.ts';

/** A released migration never changes; the schema's version is the number that have run. */
const MIGRATIONS = [tasks];

/** Gives the schema's version, and refuses one that a later release wrote. */
export function checkVersion(db: Database): number {
  const version = db.pragma('user_version', { simple: true }) as number;
  if (version <= MIGRATIONS.length) return version;
  throw new CofferdamError(
    'unavailable',
    `The ledger ${db.name} has schema version ${version}, and this Cofferdam knows only up to ` +
      `${MIGRATIONS.length}. Upgrade Cofferdam, or use another data directory.`,
  );
}

export function migrate(db: Database): void {
  if (checkVersion(db) === MIGRATIONS.length) return;
  db.transaction(() => {
    // Read again under the lock: another process may have got there first.
    for (const migration of MIGRATIONS.slice(checkVersion(db))) db.exec(migration);
    db.pragma(`user_version = ${MIGRATIONS.length}`);
  }).immediate();
}
