import { KiB } from '../../primitives/units.ts';
import type { BulkInsert, DatabaseSession, SqlReader, SqlValue } from '../database.ts';
import type { LedgerChange } from '../ledger.ts';
import { isoTime, LANES, type LaneKey, type LaneRow, NEW_TASKS, type TaskRow } from './rows.ts';

type AnyRow = Record<string, unknown>;
/** A `BulkInsert` for rows of any table. */
interface AnyInsert {
  table: string;
  columns: string[];
  onConflict?: string;
}

/**
 * Audit events wait in the table `audit_inbox` to be sealed into a block. A row is never split between blocks, so
 * this limit bounds the size of a block.
 */
const MAX_INBOX_ROW_BYTES = 128 * KiB;

/**
 * A transaction that buffers its writes. A caller locks the rows of its tasks, and changes them here, in memory.
 * The changes are then sent as one statement for each table, so a batch of tasks costs as few round trips as one
 * task. They are also sent before any read, so reads see them.
 */
export class Transaction implements SqlReader {
  readonly now: number;
  readonly timestamp: string;
  /** The audit events of this transaction, as lines of the audit inbox. */
  readonly events: string[] = [];
  /** The watchers are told of these changes if the transaction commits. */
  readonly changes: LedgerChange[] = [];
  /** The tasks that have ended in this transaction, and whose children or webhook have yet to be dealt with. */
  readonly awaitedEnds: { row: TaskRow; actor: string }[] = [];
  readonly #session: DatabaseSession;
  readonly #locked = new Map<number, TaskRow>();
  readonly #unwritten = new Map<AnyInsert, Set<unknown>>();
  readonly #changed = new Set<TaskRow>();
  /**
   * Only the columns that have changed are written, because each index on a written column must be written too.
   */
  readonly #changedColumns = new Set<keyof TaskRow>();
  readonly #counters = new Map<AnyInsert, Map<string, unknown>>([[LANES, new Map()]]);

  constructor(session: DatabaseSession) {
    this.#session = session;
    this.now = session.now;
    this.timestamp = isoTime(session.now);
  }

  all<Row>(text: string, ...values: SqlValue[]): Promise<Row[]> {
    this.#flush();
    return this.#session.all(text, ...values);
  }

  run(text: string, ...values: SqlValue[]): void {
    this.#flush();
    this.#session.run(text, ...values);
  }

  insert<Row>(insertion: BulkInsert<Row>, row: Row): void {
    const rows = this.#unwritten.get(insertion);
    if (rows) rows.add(row);
    else this.#unwritten.set(insertion, new Set([row]));
  }

  newUids(count: number): Promise<number[]> {
    return this.#session.newUids(count);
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
    return (await this.all<Row>(text, ...values)).map((row) => this.#canonicalRow(row) as Row);
  }

  addTask(row: TaskRow): void {
    this.insert(NEW_TASKS, this.#canonicalRow(row));
    this.#countInLane(row, null);
  }

  changeTask(row: TaskRow, fields: Partial<TaskRow>): void {
    const previousLine = row.line;
    if (!this.#unwritten.get(NEW_TASKS)?.has(row)) this.#markChanged(row, fields);
    Object.assign(row, fields);
    if (row.line !== previousLine) this.#countInLane(row, previousLine);
  }

  /**
   * Reads the lanes of one type or tenant. It gives a function that returns those lanes, adjusted for the changes
   * that this transaction has made by the time of the call.
   */
  async readLanes(column: 'type' | 'tenant', value: string): Promise<() => LaneRow[]> {
    const stored = await this.#session.all<LaneRow>(`SELECT * FROM lanes WHERE ${column} = ?`, value);
    return () => {
      const lanes = new Map(stored.map((lane) => [keyOf(lane), lane]));
      for (const [key, added] of this.#counters.get(LANES) as Map<string, LaneRow>) {
        if (added[column] !== value) continue;
        const lane = lanes.get(key) ?? { ...added, depth: 0, ready: 0 };
        lanes.set(key, { ...lane, depth: lane.depth + added.depth, ready: lane.ready + added.ready });
      }
      return [...lanes.values()];
    };
  }

  /** Records that the lane's tenant has just been given a task, so that tenants can take turns. */
  recordTurn(lane: LaneKey, turn: Pick<LaneRow, 'turn' | 'served'>): void {
    Object.assign(this.#laneCounters(lane), turn);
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

  writeEvents(): void {
    let lines = '';
    for (const [index, line] of this.events.entries()) {
      lines += lines ? `\n${line}` : line;
      if (lines.length < MAX_INBOX_ROW_BYTES && index < this.events.length - 1) continue;
      this.#session.run('INSERT INTO audit_inbox (size, lines) VALUES (?, ?)', lines.length, lines);
      lines = '';
    }
    this.events.length = 0;
  }

  finish(): void {
    this.#flush();
    this.writeEvents();
    for (const [insertion, rows] of this.#counters) {
      // Every transaction writes the rows in the same order, so that no two can wait for each other.
      const ordered = [...rows].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, row]) => row as AnyRow);
      if (ordered.length > 0) this.#session.insert(insertion, ordered);
    }
  }

  #canonicalRow(row: TaskRow): TaskRow {
    const known = this.#locked.get(row.uid);
    if (!known) this.#locked.set(row.uid, row);
    return known ?? row;
  }

  #markChanged(row: TaskRow, fields: Partial<TaskRow>): void {
    this.#changed.add(row);
    let column: keyof TaskRow;
    for (column in fields) if (fields[column] !== row[column]) this.#changedColumns.add(column);
  }

  /** Updates the lane's counts after a change of the task's `line`, which says what it waits for. */
  #countInLane(row: TaskRow, previousLine: TaskRow['line']): void {
    const { line, type, queue } = row;
    const lane = this.#laneCounters(row);
    lane.depth += Number(line !== null) - Number(previousLine !== null);
    lane.ready += Number(line === 'ready') - Number(previousLine === 'ready');
    if (line === 'ready' || line === 'delayed')
      this.changes.push({ kind: line, uid: `${row.uid}`, type, queue });
  }

  #laneCounters(lane: LaneKey): LaneRow {
    const { type, tenant, queue, needs } = lane;
    return this.counterRow(LANES, keyOf(lane), () => ({
      type,
      tenant,
      queue,
      needs,
      depth: 0,
      ready: 0,
      turn: 0,
      served: 0,
    }));
  }

  #flush(): void {
    for (const [insertion, rows] of this.#unwritten) this.#session.insert(insertion, [...rows] as AnyRow[]);
    const columns = [...this.#changedColumns].sort();
    if (columns.length > 0) this.#session.update({ table: 'tasks', key: 'uid', columns }, [...this.#changed]);
    this.#unwritten.clear();
    this.#changed.clear();
    this.#changedColumns.clear();
  }
}

/** A space can separate the parts, because no name holds one. */
const keyOf = ({ type, tenant, queue, needs }: LaneKey) => `${type} ${tenant} ${queue} ${needs}`;
