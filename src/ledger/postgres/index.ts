import { MINUTE, SECOND } from '../../primitives/units.ts';
import { withDeadline } from '../../resilience/deadline.ts';
import { DeadlineError } from '../../resilience/errors.ts';
import type { Database } from '../database.ts';
import { Connection, type PostgresAddress } from './connection.ts';
import { Election } from './election.ts';
import { explainFailure, serverName } from './errors.ts';
import { checkVersion, migrate } from './migrate.ts';
import { Notices } from './notices.ts';
import { ConnectionPool, type PoolOptions } from './pool.ts';
import { transact } from './session.ts';
import { checkSuitable } from './suitability.ts';

const MIGRATION_TIMEOUT_MS = 30 * MINUTE;
/** When the database is closed, open transactions get this long to end. */
const CLOSE_GRACE_MS = SECOND;

/**
 * Connects and migrates. If the server is down, it rejects with an `Outage`, and the caller may try again later.
 */
export async function openPostgres(options: PoolOptions, signal?: AbortSignal): Promise<Database> {
  const server = serverName(options.url);
  await checkAndMigrate(options, server, signal);
  const pool = new ConnectionPool(options);
  const election = new Election(options, () => database.onChange({ kind: 'deposed' }));
  const notices = new Notices(options, (change) => database.onChange(change));
  const openTransactions = new Set<Promise<unknown>>();

  const database: Database = {
    onChange() {},
    all: (text, ...values) => pool.use((connection) => connection.all(text, ...values)),
    transact(work, transactOptions) {
      const done = pool.use((connection) =>
        transact(connection, (version) => checkVersion(version, server), work, transactOptions),
      );
      openTransactions.add(done);
      return done.finally(() => openTransactions.delete(done));
    },
    lead: (terms) => election.lead(terms),
    resign: (term) => election.resign(term),
    broadcast: (changes) => notices.publish(changes),
    async close() {
      await withDeadline(CLOSE_GRACE_MS, () => Promise.allSettled(openTransactions)).catch(() => {});
      for (const part of [pool, election, notices]) part.close();
    },
  };
  await notices.start();
  return database;
}

async function checkAndMigrate(
  address: PostgresAddress,
  server: string,
  signal?: AbortSignal,
): Promise<void> {
  const connections = [1, 2, 3].map(() => new Connection(address.url));
  const [first, second, migrator] = connections as [Connection, Connection, Connection];
  const connectAndCheck = async () => {
    await Promise.all([first.connect(), second.connect()]);
    await checkSuitable([first, second], server);
    for (const connection of [first, second]) connection.destroy();
    await migrator.start(address);
  };
  try {
    await withDeadline(address.timeoutMs, connectAndCheck, { signal, name: 'Connecting' });
    await withDeadline(MIGRATION_TIMEOUT_MS, () => migrate(migrator, address.schema, server), {
      signal,
      name: 'Migrating',
    });
  } catch (error) {
    throw error instanceof DeadlineError ? explainFailure(error, server) : error;
  } finally {
    for (const connection of connections) connection.destroy();
  }
}
