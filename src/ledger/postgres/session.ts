import { MiB } from '../../primitives/units.ts';
import type { BulkInsert, BulkUpdate, DatabaseSession, SqlValue } from '../database.ts';
import type { Connection } from './connection.ts';
import { encode } from './values.ts';

const MAX_STATEMENT_BYTES = 16 * MiB;

/**
 * Runs `work` in a transaction. Writes are not awaited, so the last ones travel together with the COMMIT. The
 * locks that they take are therefore not held for a round trip to this process.
 */
export async function transact<T>(
  connection: Connection,
  checkVersion: (version: number) => void,
  work: (session: DatabaseSession) => Promise<T>,
): Promise<T> {
  let isOver = false;
  /** We keep the first failure. Every statement after it fails too, with a less useful error. */
  let failure: unknown;
  const send = <Row>(text: string, values: SqlValue[]): Promise<Row[]> => {
    if (isOver) throw new Error('A statement came after the end of its transaction.');
    const rows = connection.prepared<Row>(text, values);
    rows.catch((error) => {
      failure ??= error;
    });
    return rows;
  };
  const all = <Row>(text: string, ...values: SqlValue[]) => send<Row>(text, values.map(encode));

  try {
    send('BEGIN ISOLATION LEVEL READ COMMITTED', []);
    const [{ now, version } = { now: 0, version: 0 }] = await all<{ now: number; version: number }>(
      'SELECT now_ms() AS now, version FROM schema_version',
    );
    checkVersion(version);
    const value = await work({
      now,
      all,
      run: all,
      insert(insertion, rows) {
        for (const json of toJsonBatches(insertion.columns, rows)) send(insertText(insertion), [json]);
      },
      update(update, rows) {
        for (const json of toJsonBatches([update.key, ...update.columns], rows))
          send(updateText(update), [json]);
      },
      async newUids(count) {
        const text = `SELECT nextval('uids') AS uid FROM generate_series(1, ?)`;
        return (await all<{ uid: number }>(text, count)).map(({ uid }) => uid);
      },
    });
    // After a failure, COMMIT rolls back and reports no error of its own.
    await send('COMMIT', []);
    if (!failure) return value;
    throw failure;
  } catch (error) {
    isOver = true;
    await connection.script('ROLLBACK').catch(() => connection.destroy());
    throw failure ?? error;
  }
}

function insertText<Row>({ table, columns, onConflict }: BulkInsert<Row>): string {
  const source = `SELECT ${columns} FROM json_populate_recordset(NULL::${table}, ?)`;
  return `INSERT INTO ${table} (${columns}) ${source} ${onConflict ? `ON CONFLICT ${onConflict}` : ''}`;
}

/**
 * Builds a bulk UPDATE. Each row is looked up by its key and then updated by its `ctid`, its physical address, so
 * that the planner cannot choose a slow join.
 */
function updateText<Row>({ table, key, columns }: BulkUpdate<Row>): string {
  return `UPDATE ${table} SET ${columns.map((column) => `${column} = given.${column}`)}
    FROM json_populate_recordset(NULL::${table}, ?) AS given
    WHERE ${table}.ctid = (SELECT ctid FROM ${table} AS found WHERE found.${key} = given.${key})`;
}

/** Yields the rows as JSON arrays of about `MAX_STATEMENT_BYTES` at most, one for each statement. */
function* toJsonBatches<Row>(columns: (keyof Row & string)[], rows: Row[]): Generator<string> {
  let list = '';
  for (const row of rows) {
    const record: Record<string, SqlValue> = {};
    for (const column of columns) if (row[column] !== null) record[column] = encode(row[column] as SqlValue);
    list += `${list && ','}${JSON.stringify(record)}`;
    if (list.length < MAX_STATEMENT_BYTES) continue;
    yield `[${list}]`;
    list = '';
  }
  if (list) yield `[${list}]`;
}
