import type { Database as Connection, Statement } from 'better-sqlite3';
import { Closed, type Insertion, type Session, type Update, type Value } from '../database.ts';

/** Runs the shared SQL on one connection, at once: a promise that it gives is already settled. */
export class Statements implements Omit<Session, 'now'> {
  readonly #db: Connection;
  readonly #prepared = new Map<string, Statement>();

  constructor(db: Connection) {
    this.#db = db;
    db.function('now_ms', () => BigInt(Date.now()));
  }

  rows<Row>(text: string, ...values: Value[]): Row[] {
    const statement = this.#prepare(text);
    return statement.raw().all(values.map(toParameter)).map(rowMakerFor(statement)) as Row[];
  }

  all = async <Row>(text: string, ...values: Value[]) => this.rows<Row>(text, ...values);

  run = (text: string, ...values: Value[]) => void this.#prepare(text).run(values.map(toParameter));

  insert = <Row>({ table, columns, onConflict }: Insertion<Row>, rows: Row[]) => {
    const tail = onConflict ? `ON CONFLICT ${onConflict}` : '';
    const statement = this.#prepare(
      `INSERT INTO ${table} (${columns}) VALUES (${columns.map(() => '?')}) ${tail}`,
    );
    for (const row of rows) statement.run(columns.map((column) => row[column]));
  };

  update = <Row>({ table, key, columns }: Update<Row>, rows: Row[]) => {
    const statement = this.#prepare(
      `UPDATE ${table} SET ${columns.map((column) => `${column} = ?`)} WHERE ${key} = ?`,
    );
    for (const row of rows)
      statement.run(
        columns.map((column) => row[column]),
        row[key],
      );
  };

  newUids = async (count: number) => {
    const [{ last } = { last: 0 }] = this.rows<{ last: number }>(
      'UPDATE uids SET last = last + ? RETURNING last',
      count,
    );
    return Array.from({ length: count }, (_, index) => last - count + index + 1);
  };

  #prepare(text: string): Statement {
    if (!this.#db.open) throw new Closed();
    let statement = this.#prepared.get(text);
    if (!statement) {
      statement = this.#db.prepare(translate(text));
      this.#prepared.set(text, statement);
    }
    return statement;
  }
}

const rowMakers = new WeakMap<Statement, (values: unknown) => unknown>();

/** The driver's own rows take twice as long to make, and are slow to read too. Copies of one blank row are not. */
function rowMakerFor(statement: Statement) {
  let make = rowMakers.get(statement);
  if (!make) {
    const names = statement.columns().map(({ name }) => name);
    const blank = JSON.parse(JSON.stringify(Object.fromEntries(names.map((name) => [name, null]))));
    make = (values) => {
      const row = { ...blank };
      for (let index = 0; index < names.length; index++)
        row[names[index] as string] = (values as unknown[])[index];
      return row;
    };
    rowMakers.set(statement, make);
  }
  return make;
}

const toParameter = (value: Value) => (Array.isArray(value) ? JSON.stringify(value) : value);

const translate = (text: string) =>
  text
    .replaceAll('= ANY(?)', 'IN (SELECT value FROM json_each(?))')
    .replace(/FOR (UPDATE|SHARE)( OF tasks)?( SKIP LOCKED)?/g, '');
