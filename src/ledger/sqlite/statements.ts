import type { Database as Connection, Statement } from 'better-sqlite3';
import { splitColumns } from '../columns.ts';
import {
  type BulkInsert,
  type BulkUpdate,
  type DatabaseSession,
  LedgerClosed,
  type SqlValue,
} from '../database.ts';

/** A call into the driver costs about as much as inserting a row, so each call inserts this many. */
const ROWS_PER_INSERT = 25;
/** The text of a bulk write depends on its rows, so there may be many. */
const MAX_PREPARED = 1000;

/**
 * Runs the statements of `../sql/`, which are written for both SQLite and Postgres, on one SQLite connection. They
 * run synchronously, so every promise that this class returns is already settled.
 */
export class Statements implements Omit<DatabaseSession, 'now'> {
  readonly #db: Connection;
  readonly #prepared = new Map<string, Statement>();

  constructor(db: Connection) {
    this.#db = db;
    db.function('now_ms', () => BigInt(Date.now()));
  }

  rows<Row>(text: string, ...values: SqlValue[]): Row[] {
    const statement = this.#prepare(text);
    return statement.raw().all(values.map(toParameter)).map(rowMakerFor(statement)) as Row[];
  }

  all = async <Row>(text: string, ...values: SqlValue[]) => this.rows<Row>(text, ...values);

  run = (text: string, ...values: SqlValue[]) => void this.#prepare(text).run(values.map(toParameter));

  insert = <Row>({ table, columns, onConflict }: BulkInsert<Row>, rows: Row[]) => {
    const insertInGroupsOf = (size: number, rowsToInsert: Row[], shared: typeof columns) => {
      if (rowsToInsert.length === 0) return;
      const varying = columns.filter((column) => !shared.includes(column));
      const placeholders = `(${columns.map((column) => (shared.includes(column) ? `@${column}` : '?'))})`;
      // After an error the whole write is rolled back anyway. `OR FAIL` spares SQLite an undo log for each statement.
      const statement = this.#prepare(
        `INSERT OR FAIL INTO ${table} (${columns}) VALUES ${Array(size).fill(placeholders)} ${onConflict ? `ON CONFLICT ${onConflict}` : ''}`,
      );
      for (let at = 0; at < rowsToInsert.length; at += size)
        statement.run(...valuesOf(rowsToInsert.slice(at, at + size), varying), rowsToInsert[0]);
    };
    const inGroups = rows.slice(0, rows.length - (rows.length % ROWS_PER_INSERT));
    insertInGroupsOf(ROWS_PER_INSERT, inGroups, splitColumns(columns, inGroups).shared);
    insertInGroupsOf(1, rows.slice(inGroups.length), []);
  };

  update = <Row>({ table, key, columns }: BulkUpdate<Row>, rows: Row[]) => {
    const text = `UPDATE OR FAIL ${table} SET ${columns.map((column) => `${column} = ?`)} WHERE ${key}`;
    if (rows.length > 1 && splitColumns(columns, rows).varying.length === 0) {
      const keys = JSON.stringify(rows.map((row) => row[key]));
      this.#prepare(`${text} = ANY(?)`).run(...valuesOf(rows.slice(0, 1), columns), keys);
      return;
    }
    const statement = this.#prepare(`${text} = ?`);
    for (const row of rows) statement.run(...valuesOf([row], columns), row[key]);
  };

  newUids = async (count: number) => {
    const [{ last } = { last: 0 }] = this.rows<{ last: number }>(
      'UPDATE uids SET last = last + ? RETURNING last',
      count,
    );
    return Array.from({ length: count }, (_, index) => last - count + index + 1);
  };

  /** There is one writer at a time, so it gets every lock. */
  tryLocks = async (names: string[]) => new Set(names);

  #prepare(text: string): Statement {
    if (!this.#db.open) throw new LedgerClosed();
    let statement = this.#prepared.get(text);
    if (!statement) {
      if (this.#prepared.size === MAX_PREPARED) this.#prepared.clear();
      statement = this.#db.prepare(toSqliteDialect(text));
      this.#prepared.set(text, statement);
    }
    return statement;
  }
}

function valuesOf<Row>(rows: Row[], columns: (keyof Row)[]): unknown[] {
  const values = [];
  for (const row of rows) for (const column of columns) values.push(row[column]);
  return values;
}

const rowMakers = new WeakMap<Statement, (values: unknown) => unknown>();

/**
 * Gives a function that makes a row object from an array of values. Copying a template object is twice as fast as
 * letting the driver build the rows, and the copies are faster to read.
 */
function rowMakerFor(statement: Statement) {
  let make = rowMakers.get(statement);
  if (!make) {
    const names = statement.columns().map(({ name }) => name);
    // The JSON round trip makes V8 lay the object out with fast in-object properties.
    const templateRow = JSON.parse(JSON.stringify(Object.fromEntries(names.map((name) => [name, null]))));
    make = (values) => {
      const row = { ...templateRow };
      for (let index = 0; index < names.length; index++)
        row[names[index] as string] = (values as unknown[])[index];
      return row;
    };
    rowMakers.set(statement, make);
  }
  return make;
}

const toParameter = (value: SqlValue) => (Array.isArray(value) ? JSON.stringify(value) : value);

const toSqliteDialect = (text: string) =>
  text
    .replaceAll('= ANY(?)', 'IN (SELECT value FROM json_each(?))')
    // SQLite compiles a statement again at each run if its limit is a bare parameter.
    .replaceAll('LIMIT ?', 'LIMIT +?')
    .replaceAll('lastval()', 'last_insert_rowid()')
    .replace(/FOR (UPDATE|SHARE)( OF tasks)?( SKIP LOCKED)?/g, '');
