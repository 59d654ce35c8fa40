/**
 * This is what the statements in `sql/` need from a database.
 *
 * Those statements are written once, in the SQL that SQLite and Postgres share, with `?` for values and `now_ms()`
 * for the clock. They use three forms that only Postgres has. SQLite's side translates `= ANY(?)`, which matches a
 * list, and `lastval()`, the id of the row just inserted. It drops `FOR UPDATE` and `FOR SHARE`, which its single
 * write lock makes needless.
 */
import { CofferdamError } from '../primitives/errors.ts';
import type { ClaimTerms, LeaderTerm, LedgerChange } from './records.ts';

export type SqlValue = string | number | Buffer | null | undefined | string[] | number[];

export interface SqlReader {
  all<Row>(text: string, ...values: SqlValue[]): Promise<Row[]>;
}

/** Describes how to insert many rows into a table with one statement. */
export interface BulkInsert<Row> {
  table: string;
  columns: (keyof Row & string)[];
  onConflict?: string;
}

/** Describes how to update many rows with one statement. Each row is found by the number in its column `key`. */
export interface BulkUpdate<Row> extends Omit<BulkInsert<Row>, 'onConflict'> {
  key: keyof Row & string;
}

/**
 * An open transaction. Its statements take effect in order. The caller need not wait for a write, because a write
 * that fails makes the whole transaction fail.
 */
export interface DatabaseSession extends SqlReader {
  /** The database's time when the transaction began. */
  readonly now: number;
  run(text: string, ...values: SqlValue[]): void;
  insert<Row>(insertion: BulkInsert<Row>, rows: Row[]): void;
  update<Row>(update: BulkUpdate<Row>, rows: Row[]): void;
  /** Gives new uids, the ledger's own ids for tasks, in rising order. No uid is ever given out twice. */
  newUids(count: number): Promise<number[]>;
  /**
   * Takes those of the named locks that no other transaction holds, without waiting, and gives their names. They
   * are held until the transaction ends.
   */
  tryLocks(names: string[]): Promise<Set<string>>;
}

export interface TransactOptions {
  /**
   * The work promises to wait for a read before it uses `now`. Its first reads can then travel with the start of the
   * transaction, which saves a round trip.
   */
  readsFirst?: boolean;
}

export interface Database extends SqlReader {
  /** Resolves once the commit is on disk. It rejects with a `WriteConflict` if another try may succeed. */
  transact<T>(work: (session: DatabaseSession) => Promise<T>, options?: TransactOptions): Promise<T>;
  /** Makes the worker the leader, or renews its term. It gives undefined if another worker is the leader. */
  lead(terms: ClaimTerms): Promise<LeaderTerm | undefined>;
  resign(term: LeaderTerm): Promise<void>;
  /** Tells other processes what a commit changed. The notification may be lost. */
  broadcast(changes: LedgerChange[]): void;
  /** The ledger sets this, to hear about the commits of other processes. */
  onChange: (change: LedgerChange) => void;
  close(): Promise<void>;
}

/** The storage failed, through no fault of the request. */
export class LedgerError extends CofferdamError {}

/** The database cannot be reached for now. A write that ends in this may have been committed all the same. */
export class Outage extends LedgerError {
  constructor(message: string, cause: unknown) {
    super('unavailable', message, { cause, retryAfter: 1 });
  }
}

/** The transaction lost a race with another, and was rolled back. */
export class WriteConflict extends LedgerError {
  constructor(cause: unknown) {
    super('unavailable', 'The write kept colliding with others. Try again.', { cause, retryAfter: 1 });
  }
}

export class LedgerClosed extends LedgerError {
  constructor() {
    super('unavailable', 'The ledger has been closed.');
  }
}
