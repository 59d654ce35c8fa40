import { MINUTE, SECOND } from '../../primitives/units.ts';
import { withDeadline } from '../../resilience/deadline.ts';
import { DeadlineError } from '../../resilience/errors.ts';
import type { Database } from '../database.ts';
import { Connection, type PostgresAddress } from './connection.ts';
import { Election } from './election.ts';
import { explain, nameOf } from './errors.ts';
import { checkVersion, migrate } from './migrate.ts';
import { Notices } from './notices.ts';
import { ConnectionPool, type PoolOptions } from './pool.ts';
import { transact } from './session.ts';
import { checkSuitable } from './suitability.ts';

const MIGRATE_WITHIN = 30 * MINUTE;
/** For the transactions that are under way at the close. */
const GRACE = SECOND;

/** Rejects with an `Outage` if the server is down, which is worth waiting out. */
export async function openPostgres(options: PoolOptions, signal?: AbortSignal): Promise<Database> {
  const server = nameOf(options.url);
  await prepare(options, server, signal);
  const pool = new ConnectionPool(options);
  const election = new Election(options, () => database.onChange({ kind: 'deposed' }));
  const notices = new Notices(options, (change) => database.onChange(change));
  const underWay = new Set<Promise<unknown>>();

  const database: Database = {
    onChange() {},
    all: (text, ...values) => pool.use((connection) => connection.all(text, ...values)),
    transact(work) {
      const done = pool.use((connection) =>
        transact(connection, (version) => checkVersion(version, server), work),
      );
      underWay.add(done);
      return done.finally(() => underWay.delete(done));
    },
    lead: (lease) => election.lead(lease),
    resign: (term) => election.resign(term),
    broadcast: (changes) => notices.tell(changes),
    async close() {
      await withDeadline(GRACE, () => Promise.allSettled(underWay)).catch(() => {});
      for (const part of [pool, election, notices]) part.close();
    },
  };
  await notices.start();
  return database;
}

async function prepare(address: PostgresAddress, server: string, signal?: AbortSignal): Promise<void> {
  const connections = [1, 2, 3].map(() => new Connection(address.url));
  const [first, second, own] = connections as [Connection, Connection, Connection];
  const meet = async () => {
    await Promise.all([first.connect(), second.connect()]);
    await checkSuitable([first, second], server);
    for (const connection of [first, second]) connection.cut();
    await own.start(address);
  };
  try {
    await withDeadline(address.timeoutMs, meet, { signal, name: 'Connecting' });
    await withDeadline(MIGRATE_WITHIN, () => migrate(own, address.schema, server), {
      signal,
      name: 'Migrating',
    });
  } catch (error) {
    throw error instanceof DeadlineError ? explain(error, server) : error;
  } finally {
    for (const connection of connections) connection.cut();
  }
}
