import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Database, Statement } from 'better-sqlite3';
import { CofferdamError } from '../../tasks/errors.ts';
import type { Change } from '../ledger.ts';
import { explain, whenUnlocked } from './connection.ts';
import { checkVersion } from './migrate.ts';

/** How often to look whether another process has written. */
const POLL = 50;

export interface Reader {
  /** SQLite has no clock but the machine's, which all its users share. */
  now: number;
  sql<Row = never>(text: string): Statement<unknown[], Row>;
}

export interface Transaction extends Reader {
  /** Tells the watchers, if the transaction commits. */
  announce(change: Change): void;
}

interface Write {
  work(transaction: Transaction): unknown;
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

/** Group commit: the writes asked for in one turn of the event loop share a transaction and one sync. */
export class Store {
  readonly #db: Database;
  readonly #statements = new Map<string, Statement>();
  readonly #listeners = new Set<(change: Change) => void>();
  readonly #poll = setInterval(() => this.#lookForOthers(), POLL).unref();
  #dataVersion: unknown;
  #waiting: Write[] = [];
  #flushing?: Promise<void>;

  constructor(db: Database) {
    this.#db = db;
    this.#lookForOthers();
  }

  async read<T>(work: (reader: Reader) => T): Promise<T> {
    try {
      return await whenUnlocked(() => work({ now: Date.now(), sql: this.#sql }));
    } catch (error) {
      throw explain(error, this.#db.name);
    }
  }

  write<T>(work: (transaction: Transaction) => T): Promise<T> {
    return new Promise((resolve, reject) => {
      this.#waiting.push({ work, resolve, reject });
      this.#flushing ??= this.#flush();
    });
  }

  watch(listener: (change: Change) => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  async close(): Promise<void> {
    clearInterval(this.#poll);
    await this.#flushing;
    this.#db.close();
  }

  readonly #sql = <Row>(text: string) => {
    if (!this.#db.open) throw new CofferdamError('unavailable', 'The ledger has been closed.');
    let statement = this.#statements.get(text);
    if (!statement) {
      statement = this.#db.prepare(text);
      this.#statements.set(text, statement);
    }
    return statement as Statement<unknown[], Row>;
  };

  async #flush(): Promise<void> {
    while (this.#waiting.length > 0) {
      await nextTurn();
      const batch = this.#waiting.splice(0);
      try {
        await whenUnlocked(() => this.#sql('BEGIN IMMEDIATE').run());
        this.#commit(batch);
      } catch (error) {
        for (const write of batch) write.reject(explain(error, this.#db.name));
      }
    }
    this.#flushing = undefined;
  }

  #commit(batch: Write[]): void {
    const changes: Change[] = [];
    const settlers: (() => void)[] = [];
    const transaction = {
      now: Date.now(),
      sql: this.#sql,
      announce: (change: Change) => changes.push(change),
    };
    try {
      checkVersion(this.#db);
      for (const write of batch) {
        const announced = changes.length;
        this.#sql('SAVEPOINT write').run();
        try {
          const value = write.work(transaction);
          settlers.push(() => write.resolve(value));
        } catch (error) {
          // One bad write fails alone, unless SQLite has given up the whole transaction.
          if (!this.#db.inTransaction) throw error;
          this.#sql('ROLLBACK TO write').run();
          changes.length = announced;
          settlers.push(() => write.reject(explain(error, this.#db.name)));
        }
        this.#sql('RELEASE write').run();
      }
      this.#sql('COMMIT').run();
    } finally {
      if (this.#db.inTransaction) this.#sql('ROLLBACK').run();
    }
    for (const settle of settlers) settle();
    for (const change of changes) this.#announce(change);
  }

  #announce(change: Change): void {
    for (const listener of this.#listeners) listener(change);
  }

  #lookForOthers(): void {
    const seen = this.#dataVersion;
    try {
      this.#dataVersion = this.#sql('PRAGMA data_version').pluck().get();
    } catch {
      return; // Locked or failing: the next look, or the next real read, will tell.
    }
    if (this.#dataVersion !== seen) this.#announce({ kind: 'unknown' });
  }
}
