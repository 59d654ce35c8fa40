import { closeSync, openSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import Sqlite, { type Database } from 'better-sqlite3';
import { CofferdamError, codeOf, messageOf } from '../../primitives/errors.ts';
import { LedgerError } from '../database.ts';
import { checkVersion, migrate } from './migrate.ts';

const LOCK_TIMEOUT_MS = 15_000;

export async function connect(path: string): Promise<Database> {
  let db: Database | undefined;
  try {
    create(path);
    // SQLite's own wait for a lock would stop the event loop; `whenUnlocked` waits instead.
    const opened = new Sqlite(path, { timeout: 0 });
    db = opened;
    await whenUnlocked(async () => {
      checkVersion(opened);
      opened.pragma('journal_mode = WAL');
      opened.pragma('synchronous = FULL');
      opened.pragma('journal_size_limit = 67108864');
      await migrate(opened);
      // Keep the undo logs of savepoints in memory. This comes after the migration, whose sorts may not fit there.
      opened.pragma('temp_store = MEMORY');
    });
    return opened;
  } catch (error) {
    db?.close();
    throw explainFailure(error, path);
  }
}

/**
 * Creates the file, readable only by its owner, unless it exists. An existing file is not opened, because closing
 * any descriptor of it would drop this process's locks.
 */
function create(path: string): void {
  try {
    closeSync(openSync(path, 'wx', 0o600));
  } catch (error) {
    if (codeOf(error) !== 'EEXIST') throw error;
  }
}

/** Runs `work`, and retries it while another process has the database locked, for up to `LOCK_TIMEOUT_MS`. */
export async function whenUnlocked<T>(work: () => T | Promise<T>): Promise<T> {
  const deadline = performance.now() + LOCK_TIMEOUT_MS;
  for (let tries = 1; ; tries++) {
    try {
      return await work();
    } catch (error) {
      if (!codeOf(error)?.startsWith('SQLITE_BUSY') || performance.now() > deadline) throw error;
      await sleep(Math.random() * Math.min(tries, 10));
    }
  }
}

/**
 * Turns a failure of the storage into a `LedgerError` with a readable message. Any other error is returned
 * unchanged.
 */
export function explainFailure(error: unknown, path: string): unknown {
  if (error instanceof CofferdamError) return error;
  const code = codeOf(error) ?? '';
  const problem = (what: string) =>
    new LedgerError('unavailable', `The ledger ${path} ${what}`, { cause: error });
  if (/^(SQLITE_FULL|SQLITE_IOERR_SHMSIZE|ENOSPC|EDQUOT)$/.test(code)) {
    const message = `The disk that holds ${path} is full, so this was not recorded. Free some space and try again; what was recorded before is safe.`;
    return new LedgerError('storage_full', message, { cause: error });
  }
  if (/^SQLITE_BUSY/.test(code))
    return problem(`has been locked by another process for ${LOCK_TIMEOUT_MS / 1000}s.`);
  if (/^SQLITE_(NOTADB|CORRUPT)/.test(code))
    return problem('is damaged or is no ledger. Restore it from a backup.');
  if (/^(SQLITE_(IOERR|READONLY|CANTOPEN|PERM)|E[A-Z]+$)/.test(code)) {
    return problem(`cannot be used: ${messageOf(error)}. Check its disk and its permissions.`);
  }
  return error;
}
