/**
 * How a ledger's schema moves forward. A released migration never changes, and a schema's version is the number
 * of migrations that have run.
 *
 * A ledger stores two numbers. One is its version. The other is its minimum version: a replica that knows fewer
 * migrations than that may not use the ledger. Every transaction checks the minimum, so a migration that raises
 * it stops older replicas at their next write, and one that leaves it allows a rolling upgrade.
 */
import { type DatabaseSession, LedgerError } from './database.ts';

export interface Migration {
  sql: string;
  /** This runs after `sql`, for work that SQL cannot do in bounded memory. */
  finish?(session: DatabaseSession): Promise<void>;
  /**
   * Whether replicas of the previous version may keep writing. New tables and indexes allow that. A new column
   * does not, because Postgres refuses a prepared `SELECT *` whose columns have changed.
   */
  allowsOlderReplicas: boolean;
}

export const READ_VERSION = `SELECT value FROM installation WHERE name = 'schema'`;

export const writeVersion = (version: number) =>
  `INSERT INTO installation VALUES ('schema', '${version}') ON CONFLICT (name) DO UPDATE SET value = excluded.value`;

export function minimumVersionAfter(migrations: Migration[]): number {
  return migrations.findLastIndex(({ allowsOlderReplicas }) => !allowsOlderReplicas) + 1;
}

/** Throws if the ledger's minimum version is higher than the number of migrations that this release knows. */
export function checkMinimumVersion(minimum: number, migrations: Migration[], ledgerName: string): void {
  if (minimum <= migrations.length) return;
  throw new LedgerError(
    'unavailable',
    `The ledger ${ledgerName} needs schema version ${minimum}, and this Cofferdam knows only up to ${migrations.length}. Upgrade Cofferdam.`,
  );
}
