/**
 * The ledger stores two versions. Its schema version, in the table `installation`, counts the migrations that have
 * run. Its minimum version, in the table `schema_version`, is how many migrations a replica must know to use it.
 */
import { batchOldEvents } from '../batch-old-events.ts';
import {
  checkMinimumVersion,
  type Migration,
  minimumVersionAfter,
  READ_VERSION,
  writeVersion,
} from '../migrations.ts';
import type { Connection } from './connection.ts';
import { advisoryLockKey } from './locks.ts';
import tasks from './migrations/001-tasks.ts';
import retriesAndControls from './migrations/002-retries-and-controls.ts';
import narrowTasks from './migrations/003-narrow-tasks.ts';
import { Session } from './session.ts';

const MIGRATIONS: Migration[] = [
  { sql: tasks, allowsOlderReplicas: false },
  { sql: retriesAndControls, allowsOlderReplicas: true },
  { sql: narrowTasks, finish: batchOldEvents, allowsOlderReplicas: false },
];

/** Throws if the ledger's minimum version is newer than this release. */
export function checkVersion(minimum: number, server: string): void {
  checkMinimumVersion(minimum, MIGRATIONS, `in ${server}`);
}

/**
 * Runs the pending migrations. If replicas start at once, one migrates, and the others wait for it and find
 * nothing left to do.
 */
export async function migrate(connection: Connection, schema: string, server: string): Promise<void> {
  await connection.script('BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL statement_timeout = 0');
  await connection.all('SELECT pg_advisory_xact_lock(?)', advisoryLockKey(schema, 'migration'));
  // Check whether the schema and the table exist first, because even CREATE with IF NOT EXISTS needs the right to
  // create.
  const [found] = await connection.all<{ schemas: number; tables: number }>(
    `SELECT (SELECT count(*) FROM pg_namespace WHERE nspname = ?) AS schemas,
     (SELECT count(*) FROM pg_tables WHERE schemaname = ? AND tablename = 'schema_version') AS tables`,
    schema,
    schema,
  );
  if (!found?.schemas) await connection.script(`CREATE SCHEMA "${schema}"`);
  if (!found?.tables)
    await connection.script(
      'CREATE TABLE schema_version (version bigint PRIMARY KEY); INSERT INTO schema_version VALUES (0)',
    );

  const pending = await pendingMigrations(connection, server);
  const session = new Session(connection);
  try {
    for (const { sql, finish } of pending) {
      await connection.script(sql);
      await finish?.(session);
    }
    if (pending.length > 0) {
      await connection.script(writeVersion(MIGRATIONS.length));
      await connection.script(`UPDATE schema_version SET version = ${minimumVersionAfter(MIGRATIONS)}`);
    }
    await session.commit();
  } catch (error) {
    throw await session.rollBack(error);
  }
}

async function pendingMigrations(connection: Connection, server: string): Promise<Migration[]> {
  const [minimumRow] = await connection.script<{ version: number }>('SELECT version FROM schema_version');
  const minimum = minimumRow?.version ?? 0;
  checkVersion(minimum, server);
  if (minimum === 0) return MIGRATIONS;
  const [versionRow] = await connection.script<{ value: string }>(READ_VERSION);
  return MIGRATIONS.slice(Number(versionRow?.value ?? minimum));
}
