import { setImmediate as nextTurn } from 'node:timers/promises';
import { MiB } from '../../primitives/units.ts';
import { splitColumns } from '../columns.ts';
import type { BulkInsert, BulkUpdate, DatabaseSession, SqlValue, TransactOptions } from '../database.ts';
import type { Connection } from './connection.ts';
import { encode } from './values.ts';

const MAX_STATEMENT_BYTES = 16 * MiB;

/**
 * All connections share a small table of advisory locks, so names are hashed to this many locks. Two names that
 * share a lock merely take turns.
 */
const LOCK_STRIPES = 1024;

/**
 * Runs `work` in a transaction. Writes are not awaited, so the last ones travel together with the COMMIT. The
 * locks that they take are therefore not held for a round trip to this process.
 */
export async function transact<T>(
  connection: Connection,
  checkVersion: (version: number) => void,
  work: (session: DatabaseSession) => Promise<T>,
  { readsFirst }: TransactOptions = {},
): Promise<T> {
  const session = new Session(connection);
  try {
    // This lets the calls of one turn of the event loop share a batch.
    if (readsFirst) await nextTurn();
    const begun = session.begin(checkVersion);
    if (!readsFirst) await begun;
    const [, value] = await Promise.all([begun, work(session)]);
    await session.commit();
    return value;
  } catch (error) {
    throw await session.rollBack(error);
  }
}

/** The statements of one transaction. */
export class Session implements DatabaseSession {
  #now?: number;
  readonly #connection: Connection;
  #isOver = false;
  /** We keep the first failure. Every statement after it fails too, with a less useful error. */
  #failure: unknown;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  get now(): number {
    if (this.#now === undefined) throw new Error('The time of a transaction was used before its first read.');
    return this.#now;
  }

  async begin(checkVersion: (version: number) => void): Promise<void> {
    this.run('BEGIN ISOLATION LEVEL READ COMMITTED');
    const text = 'SELECT now_ms() AS now, version FROM schema_version';
    const [row] = await this.all<{ now: number; version: number }>(text);
    this.#now = row?.now;
    try {
      checkVersion(row?.version ?? 0);
    } catch (error) {
      // The statements that follow may fail on a newer schema too, but only this error says why.
      this.#failure = error;
      throw error;
    }
  }

  all<Row>(text: string, ...values: SqlValue[]): Promise<Row[]> {
    return this.#send(text, values.map(encode));
  }

  run(text: string, ...values: SqlValue[]): void {
    this.all(text, ...values);
  }

  insert<Row>(insertion: BulkInsert<Row>, rows: Row[]): void {
    const { shared, varying } = splitColumns(insertion.columns, rows);
    for (const json of toJsonBatches(varying, rows))
      this.#send(insertText(insertion), [toJson(shared, rows[0] as Row), json]);
  }

  update<Row>(update: BulkUpdate<Row>, rows: Row[]): void {
    const { table, key, columns } = update;
    const { shared, varying } = splitColumns(columns, rows);
    if (varying.length === 0) {
      const text = `UPDATE ${table} SET ${columns.map((column) => `${column} = ?`)} WHERE ${key} = ANY(?)`;
      const values = columns.map((column) => rows[0]?.[column] as SqlValue);
      this.run(
        text,
        ...values,
        rows.map((row) => row[key] as number),
      );
      return;
    }
    for (const json of toJsonBatches([key, ...varying], rows))
      this.#send(updateText(update), [toJson(shared, rows[0] as Row), json]);
  }

  async newUids(count: number): Promise<number[]> {
    const text = `SELECT nextval('uids') AS uid FROM generate_series(1, ?)`;
    return (await this.all<{ uid: number }>(text, count)).map(({ uid }) => uid);
  }

  async tryLocks(names: string[]): Promise<Set<string>> {
    const refused = await this.all<{ name: string }>(
      `SELECT name FROM unnest(?::text[]) AS name
       WHERE NOT pg_try_advisory_xact_lock(hashtext(current_schema), hashtext(name) & ${LOCK_STRIPES - 1})`,
      names,
    );
    const taken = new Set(names);
    for (const { name } of refused) taken.delete(name);
    return taken;
  }

  async commit(): Promise<void> {
    // After a failure, COMMIT rolls back and reports no error of its own.
    await this.all('COMMIT');
    if (this.#failure) throw this.#failure;
  }

  /** Rolls back because of `error`, and gives the error that explains it best. */
  async rollBack(error: unknown): Promise<unknown> {
    this.#isOver = true;
    await this.#connection.script('ROLLBACK').catch(() => this.#connection.destroy());
    return this.#failure ?? error;
  }

  #send<Row>(text: string, values: SqlValue[]): Promise<Row[]> {
    if (this.#isOver) throw new Error('A statement came after the end of its transaction.');
    const rows = this.#connection.prepared<Row>(text, values);
    rows.catch((error) => {
      this.#failure ??= error;
    });
    return rows;
  }
}

/** Makes rows from two values: a JSON object of the columns that they share, and an array with the rest of each. */
const givenRows = (table: string) =>
  `json_populate_recordset(json_populate_record(NULL::${table}, ?), ?) AS given`;

function insertText<Row>({ table, columns, onConflict }: BulkInsert<Row>): string {
  return `INSERT INTO ${table} (${columns}) SELECT ${columns} FROM ${givenRows(table)} ${onConflict ? `ON CONFLICT ${onConflict}` : ''}`;
}

/**
 * Builds a bulk UPDATE. Each row is looked up by its key and then updated by its `ctid`, its physical address, so
 * that the planner cannot choose a slow join.
 */
function updateText<Row>({ table, key, columns }: BulkUpdate<Row>): string {
  return `UPDATE ${table} SET ${columns.map((column) => `${column} = given.${column}`)} FROM ${givenRows(table)}
    WHERE ${table}.ctid = (SELECT ctid FROM ${table} AS found WHERE found.${key} = given.${key})`;
}

function toJson<Row>(columns: (keyof Row & string)[], row: Row): string {
  let members = '';
  for (const column of columns) {
    const value = row[column] as SqlValue;
    if (value !== null && value !== undefined)
      members += `${members && ','}"${column}":${JSON.stringify(encode(value))}`;
  }
  return `{${members}}`;
}

/** Yields the rows as JSON arrays of about `MAX_STATEMENT_BYTES` at most, one for each statement. */
function* toJsonBatches<Row>(columns: (keyof Row & string)[], rows: Row[]): Generator<string> {
  let list = '';
  for (const row of rows) {
    list += `${list && ','}${toJson(columns, row)}`;
    if (list.length < MAX_STATEMENT_BYTES) continue;
    yield `[${list}]`;
    list = '';
  }
  if (list) yield `[${list}]`;
}
