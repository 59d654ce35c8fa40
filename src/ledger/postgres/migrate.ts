import { newerSchema } from '../database.ts';
import type { Connection } from './connection.ts';
import { lockOf } from './locks.ts';
import tasks from './migrations/001-tasks.ts';

/** A released migration never changes; the schema's version is the number that have run. */
const MIGRATIONS = [tasks];

export function checkVersion(version: number, server: string): void {
  if (version > MIGRATIONS.length) throw newerSchema(`in ${server}`, version, MIGRATIONS.length);
}

/** Replicas may all start at once: one migrates, and the others wait for it and find nothing left to do. */
export async function migrate(connection: Connection, schema: string, server: string): Promise<void> {
  await connection.script('BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL statement_timeout = 0');
  await connection.all('SELECT pg_advisory_xact_lock(?)', lockOf(schema, 'migration'));
  // Asked first, because even IF NOT EXISTS needs the right to create.
  const [found] = await connection.all<{ schemas: number; tables: number }>(
    `SELECT (SELECT count(*) FROM pg_namespace WHERE nspname = ?) AS schemas,
     (SELECT count(*) FROM pg_tables WHERE schemaname = ? AND tablename = 'schema_version') AS tables`,
    ...[schema, schema],
  );
  if (!found?.schemas) await connection.script(`CREATE SCHEMA "${schema}"`);
  if (!found?.tables)
    await connection.script(
      'CREATE TABLE schema_version (version bigint PRIMARY KEY); INSERT INTO schema_version VALUES (0)',
    );

  const [{ version } = { version: 0 }] = await connection.script<{ version: number }>(
    'SELECT version FROM schema_version',
  );
  checkVersion(version, server);
  for (const migration of MIGRATIONS.slice(version))
    await connection.script(`${migration}; UPDATE schema_version SET version = version + 1`);
  await connection.script('COMMIT');
}
