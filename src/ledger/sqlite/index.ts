import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Database as Connection } from 'better-sqlite3';
import type { Database, DatabaseSession, SqlValue } from '../database.ts';
import type { ClaimTerms, LeaderTerm, LedgerChange } from '../ledger.ts';
import { CommitNotifier } from './commit-notifier.ts';
import { connect, explainFailure, whenUnlocked } from './connection.ts';
import { checkVersion } from './migrate.ts';
import { Statements } from './statements.ts';

interface PendingWrite {
  work(session: DatabaseSession): Promise<unknown>;
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

/** Runs one write, and gives a function that resolves its promise. Call that after the commit. */
async function perform({ work, resolve }: PendingWrite, session: DatabaseSession): Promise<() => void> {
  const reads: Promise<unknown>[] = [];
  const all = <Row>(text: string, ...values: SqlValue[]) => {
    const rows = session.all<Row>(text, ...values);
    reads.push(rows);
    return rows;
  };
  const value = await work({ ...session, all });
  await Promise.all(reads);
  return () => resolve(value);
}

export async function openSqlite(path: string): Promise<Database> {
  return new Sqlite(await connect(path));
}

/**
 * The writes that are asked for in one turn of the event loop share one commit, and so one sync to disk. A write
 * waits only for statements, which SQLite runs synchronously, so the commit is over before any timer or socket
 * gets its turn.
 */
class Sqlite implements Database {
  onChange: Database['onChange'] = () => {};
  readonly #db: Connection;
  readonly #sql: Statements;
  readonly #notifier: CommitNotifier;
  readonly #waiting: PendingWrite[] = [];
  #dataVersion?: number;
  #flushing?: Promise<void>;
  #committing?: Promise<unknown>;

  constructor(db: Connection) {
    this.#db = db;
    this.#sql = new Statements(db);
    this.#notifier = new CommitNotifier(`${db.name}-bell`, () => this.#checkForOtherWriters());
    this.#checkForOtherWriters();
  }

  async all<Row>(text: string, ...values: SqlValue[]): Promise<Row[]> {
    try {
      return await whenUnlocked(async () => {
        // There is only one connection, so a read during a transaction would see changes that are not on disk yet.
        while (this.#db.inTransaction) await this.#committing;
        return this.#sql.rows<Row>(text, ...values);
      });
    } catch (error) {
      throw explainFailure(error, this.#db.name);
    }
  }

  transact<T>(work: (session: DatabaseSession) => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.#waiting.push({ work, resolve, reject });
      this.#flushing ??= this.#flush();
    });
  }

  /** The leader is the worker named in the one row of the table `leader`, until the time in that row. */
  lead({ worker, duration }: ClaimTerms): Promise<LeaderTerm | undefined> {
    return this.transact(async ({ all, now }) => {
      const [term] = await all<LeaderTerm>(
        `UPDATE leader SET epoch = epoch + (worker <> ?), worker = ?, until = ?
         WHERE worker = ? OR until <= ? RETURNING worker, epoch`,
        worker,
        worker,
        now + duration,
        worker,
        now,
      );
      return term;
    });
  }

  resign({ epoch }: LeaderTerm): Promise<void> {
    const text = `UPDATE leader SET worker = '', until = 0, epoch = epoch + 1 WHERE epoch = ?`;
    return this.transact(async ({ run }) => run(text, epoch));
  }

  broadcast(changes: LedgerChange[]): void {
    if (changes.length > 0) this.#notifier.notify();
  }

  async close(): Promise<void> {
    await this.#flushing;
    this.#notifier.close();
    this.#db.close();
  }

  async #flush(): Promise<void> {
    while (this.#waiting.length > 0) {
      await nextTurn();
      const batch = this.#waiting.splice(0);
      try {
        await whenUnlocked(() => {
          this.#sql.run('BEGIN IMMEDIATE');
          const commit = this.#commit(batch);
          this.#committing = commit.catch(() => {});
          return commit;
        });
      } catch (error) {
        for (const write of batch) write.reject(explainFailure(error, this.#db.name));
      }
    }
    this.#flushing = undefined;
  }

  async #commit(batch: PendingWrite[]): Promise<void> {
    const { run } = this.#sql;
    const settlers: (() => void)[] = [];
    // Use the machine's clock. Every process that uses a SQLite file runs on the same machine.
    const session = { ...this.#sql, now: Date.now() };
    try {
      checkVersion(
        this.#db,
        this.#sql.rows<{ user_version: number }>('PRAGMA user_version')[0]?.user_version,
      );
      // Skip the savepoint if the batch has only one write, because a savepoint copies each page that is changed
      // under it.
      for (const write of batch)
        settlers.push(
          await (batch.length > 1 ? this.#performInSavepoint(write, session) : perform(write, session)),
        );
      run('COMMIT');
    } finally {
      if (this.#db.inTransaction) run('ROLLBACK');
    }
    for (const settle of settlers) settle();
  }

  /**
   * Runs a write under a savepoint, so that it fails alone, unless SQLite has rolled back the whole transaction.
   */
  async #performInSavepoint(write: PendingWrite, session: DatabaseSession): Promise<() => void> {
    session.run('SAVEPOINT write');
    const settle = await perform(write, session).catch((error) => {
      if (!this.#db.inTransaction) throw error;
      session.run('ROLLBACK TO write');
      return () => write.reject(explainFailure(error, this.#db.name));
    });
    session.run('RELEASE write');
    return settle;
  }

  #checkForOtherWriters(): void {
    const seen = this.#dataVersion;
    try {
      this.#dataVersion = this.#sql.rows<{ data_version: number }>('PRAGMA data_version')[0]?.data_version;
    } catch {
      // The file is locked or failing. The next check, or the next real read, will tell which.
      return;
    }
    if (this.#dataVersion !== seen) this.onChange({ kind: 'unknown' });
  }
}
