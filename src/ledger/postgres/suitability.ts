import { LedgerError } from '../database.ts';
import type { Connection } from './connection.ts';

/** Postgres 14 is the first version with `idle_session_timeout`. */
const MIN_MAJOR_VERSION = 14;

/**
 * Refuses a server that is too old, or on which an advisory lock would not ensure a single leader. The latter is
 * true behind a pooler in transaction mode, which shows when two connections get the same session, or one
 * connection gets two sessions.
 */
export async function checkSuitable(connections: [Connection, Connection], server: string): Promise<void> {
  const refuse = (problem: string) => new LedgerError('invalid', `${server} ${problem}`);
  const backendPids: number[] = [];
  // Query the connections in a mixed order. Each must report the same backend process every time.
  for (const connection of [0, 1, 0, 0, 1, 1].map((index) => connections[index] as Connection)) {
    const [row] = await connection.script<{ pid: number; major: number }>(
      `SELECT pg_backend_pid() AS pid, current_setting('server_version_num')::int / 10000 AS major`,
    );
    if (!row || row.major < MIN_MAJOR_VERSION)
      throw refuse(`is version ${row?.major}, and ${MIN_MAJOR_VERSION} or later is needed.`);
    backendPids.push(row.pid);
  }
  const [a, b] = backendPids;
  if (a !== b && `${backendPids}` === `${[a, b, a, a, b, b]}`) return;
  throw refuse(
    'shares its sessions between clients, as PgBouncer does in transaction mode. Cofferdam needs its own, for the ' +
      "leader's lock and for LISTEN. Point DATABASE_URL at Postgres itself, or at a pool in session mode.",
  );
}
