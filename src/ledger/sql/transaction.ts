import { KiB } from '../../primitives/units.ts';
import type { BulkInsert, DatabaseSession, SqlReader, SqlValue } from '../database.ts';
import type { LedgerChange } from '../ledger.ts';
import { placeOf } from './lanes.ts';
import { inKeyOrder, QueueChanges } from './queue-changes.ts';
import { NEW_TASKS, SPECS, type SpecRow, type StateRow, type TaskRow } from './rows.ts';

type AnyRow = Record<string, unknown>;
/** A `BulkInsert` for rows of any table. */
interface AnyInsert {
  table: string;
  columns: string[];
  onConflict?: string;
}

/** Reading one audit event means reading its whole batch, so batches are kept small. */
const MAX_BATCH_BYTES = 64 * KiB;

/** Postgres takes a while to update this many tasks, and can do that while we prepare the rest of the commit. */
const MIN_ROWS_SENT_EARLY = 20;

/**
 * A transaction that buffers its writes. A caller locks the rows of its tasks, and changes them here, in memory.
 * The changes are then sent as one statement for each table, so a batch of tasks costs as few round trips as one
 * task. They are also sent before any read, so reads see them.
 */
export class Transaction implements SqlReader {
  /** The audit events of this transaction, as lines of a batch (see `audit.ts`). */
  readonly events: string[] = [];
  /** The watchers are told of these changes if the transaction commits. */
  readonly changes: LedgerChange[] = [];
  /** The tasks that have ended in this transaction, and whose children or webhook have yet to be dealt with. */
  readonly awaitedEnds: { row: TaskRow; actor: string }[] = [];
  readonly queue = new QueueChanges();
  /** Reads without sending the buffered writes first, so it may miss this transaction's changes. */
  readonly stored: SqlReader;
  readonly #session: DatabaseSession;
  readonly #locked = new Map<number, TaskRow>();
  readonly #unwritten = new Map<AnyInsert, Set<unknown>>();
  readonly #changed = new Set<TaskRow>();
  /** Only the columns that have been set are written, because each index on a written column must be written too. */
  readonly #changedColumns = new Set<keyof StateRow>();
  readonly #counters = new Map<AnyInsert, Map<string, unknown>>();

  constructor(session: DatabaseSession) {
    this.#session = session;
    this.stored = session;
  }

  get now(): number {
    return this.#session.now;
  }

  all<Row>(text: string, ...values: SqlValue[]): Promise<Row[]> {
    this.#flush();
    return this.#session.all(text, ...values);
  }

  run(text: string, ...values: SqlValue[]): void {
    this.#flush();
    this.#session.run(text, ...values);
  }

  /** Sends the buffered rows, without waiting for the database. */
  async send(): Promise<void> {
    this.#flush();
    await new Promise((resolve) => process.nextTick(resolve));
  }

  insert<Row>(insertion: BulkInsert<Row>, row: Row): void {
    const rows = this.#unwritten.get(insertion);
    if (rows) rows.add(row);
    else this.#unwritten.set(insertion, new Set([row]));
  }

  newUids(count: number): Promise<number[]> {
    return this.#session.newUids(count);
  }

  tryLocks(names: string[]): Promise<Set<string>> {
    return this.#session.tryLocks(names);
  }

  /**
   * Waits for the lock of this name, and holds it until the transaction ends. The lock is a row of the table
   * `buckets`.
   */
  async takeLock(name: string): Promise<void> {
    await this.all(
      'INSERT INTO buckets VALUES (?, 0, 0) ON CONFLICT (name) DO UPDATE SET at = 0 RETURNING at',
      name,
    );
  }

  /**
   * Runs a statement that locks tasks. Each task is one object within the transaction, however often it is read.
   */
  async lockTasks<Row extends TaskRow = TaskRow>(text: string, ...values: SqlValue[]): Promise<Row[]> {
    return (await this.all<Row>(text, ...values)).map((row) => this.useTask(row));
  }

  /** Takes the current row of a locked task, and gives the one object that stands for that task in this transaction. */
  useTask<Row extends TaskRow>(row: Row): Row {
    const known = this.#locked.get(row.uid);
    if (!known) this.#locked.set(row.uid, row);
    return (known as Row | undefined) ?? row;
  }

  lockedTask(uid: number): TaskRow | undefined {
    return this.#locked.get(uid);
  }

  addTask(row: TaskRow & SpecRow): void {
    this.insert<StateRow>(NEW_TASKS, this.useTask(row));
    this.insert<SpecRow>(SPECS, row);
    this.#onLineChanged(row, null);
  }

  changeTask(row: TaskRow, fields: Partial<StateRow>): void {
    const previousLine = row.line;
    const isStored = !this.#unwritten.get(NEW_TASKS)?.has(row);
    if (isStored) this.#markChanged(row, fields);
    Object.assign(row, fields);
    if (row.line === previousLine) return;
    if (isStored && (row.line === 'ready' || previousLine === 'ready')) this.#changedColumns.add('place');
    this.#onLineChanged(row, previousLine);
  }

  /**
   * Gives a row of counters to add to. All writers share such rows, so they are written last, and are locked only
   * during the commit.
   */
  counterRow<Row>(insertion: BulkInsert<Row>, key: string, zero: () => Row): Row {
    const rows = (this.#counters.get(insertion) ?? new Map()) as Map<string, Row>;
    const row = rows.get(key) ?? zero();
    this.#counters.set(insertion, rows.set(key, row));
    return row;
  }

  /** Gives what this transaction has added to a table of counters so far. */
  counterRows<Row>(insertion: BulkInsert<Row>): Row[] {
    return [...(this.#counters.get(insertion)?.values() ?? [])] as Row[];
  }

  writeEvents(): void {
    let lines = '';
    for (const [index, line] of this.events.entries()) {
      lines += lines ? `\n${line}` : line;
      if (lines.length < MAX_BATCH_BYTES && index < this.events.length - 1) continue;
      this.#session.run('INSERT INTO audit_lines (lines) VALUES (?)', lines);
      this.#session.run('INSERT INTO audit_inbox VALUES (lastval(), ?)', lines.length);
      lines = '';
    }
    this.events.length = 0;
  }

  async finish(): Promise<void> {
    if (this.#changed.size >= MIN_ROWS_SENT_EARLY) await this.send();
    this.#flush();
    this.writeEvents();
    this.queue.write(this.#session);
    for (const { uid, type, queue } of this.queue.newlyReady)
      this.changes.push({ kind: 'ready', uid: `${uid}`, type, queue });
    for (const [insertion, rows] of this.#counters)
      this.#session.insert(insertion, inKeyOrder(rows) as AnyRow[]);
  }

  #markChanged(row: TaskRow, fields: Partial<StateRow>): void {
    if (!this.#changed.has(row)) row.version++;
    this.#changed.add(row);
    let column: keyof StateRow;
    for (column in fields) this.#changedColumns.add(column);
  }

  #onLineChanged(row: TaskRow, previousLine: TaskRow['line']): void {
    const { line, type, queue } = row;
    row.place = line === 'ready' ? placeOf(row) : null;
    this.queue.count(row, previousLine);
    if (line === 'delayed') this.changes.push({ kind: line, uid: `${row.uid}`, type, queue });
  }

  #flush(): void {
    for (const [insertion, rows] of this.#unwritten) this.#session.insert(insertion, [...rows] as AnyRow[]);
    const columns = [...this.#changedColumns.add('version')].sort();
    if (this.#changed.size > 0)
      this.#session.update({ table: 'tasks', key: 'uid', columns }, [...this.#changed]);
    this.#unwritten.clear();
    this.#changed.clear();
    this.#changedColumns.clear();
  }
}
