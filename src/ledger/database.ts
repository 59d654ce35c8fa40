/**
 * What the statements in `sql/` need of a database. They are written once, in the SQL that SQLite and Postgres
 * share, with `?` for values and `now_ms()` for the clock. Two spellings are Postgres's, and SQLite's side
 * translates them: `= ANY(?)` for a list, and `FOR UPDATE` and its kin, which its one write lock makes needless.
 */
import { CofferdamError } from '../primitives/errors.ts';
import type { ClaimTerms, LeaderTerm, LedgerChange } from './records.ts';

export type Value = string | number | Buffer | null | undefined | string[] | number[];

export interface Reader {
  all<Row>(text: string, ...values: Value[]): Promise<Row[]>;
}

/** How to put many rows into a table at once. */
export interface Insertion<Row> {
  table: string;
  columns: (keyof Row & string)[];
  onConflict?: string;
}

/** How to change many rows at once, each found by a number. */
export interface Update<Row> extends Omit<Insertion<Row>, 'onConflict'> {
  key: keyof Row & string;
}

/** Statements take effect in order, and need not be waited for: if one fails, so does the transaction. */
export interface DatabaseSession extends Reader {
  now: number;
  run(text: string, ...values: Value[]): void;
  insert<Row>(insertion: Insertion<Row>, rows: Row[]): void;
  update<Row>(update: Update<Row>, rows: Row[]): void;
  /** In rising order, and never given out again. */
  newUids(count: number): Promise<number[]>;
}

export interface Database extends Reader {
  /** Resolves once the commit is on disk. Rejects with a `Collision` if it is worth another try. */
  transact<T>(work: (session: DatabaseSession) => Promise<T>): Promise<T>;
  lead(lease: ClaimTerms): Promise<LeaderTerm | undefined>;
  resign(term: LeaderTerm): Promise<void>;
  /** Tells other processes of a commit, as far as it can. */
  broadcast(changes: LedgerChange[]): void;
  /** Set by the ledger, to hear from other processes. */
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
export class Collision extends LedgerError {
  constructor(cause: unknown) {
    super('unavailable', 'The write kept colliding with others. Try again.', { cause, retryAfter: 1 });
  }
}

export class Closed extends LedgerError {
  constructor() {
    super('unavailable', 'The ledger has been closed.');
  }
}
