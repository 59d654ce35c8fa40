import { KiB } from '../../primitives/units.ts';
import type { DatabaseSession, Insertion, Reader, Value } from '../database.ts';
import type { LedgerChange } from '../ledger.ts';
import { isoTime, LANES, type LaneKey, type LaneRow, NEW_TASKS, type TaskRow } from './rows.ts';

/** Of a row of the audit inbox, which is sealed whole. */
const MAX_LINES = 128 * KiB;

/**
 * Transitions lock the rows that they guard, and change them here, in memory. What they change goes out as one
 * statement for each table, so a batch of tasks costs as few round trips as one. Reads see those changes.
 */
export class Transaction implements Reader {
  readonly now: number;
  readonly timestamp: string;
  /** As lines of the audit inbox. */
  readonly events: string[] = [];
  /** For the watchers, if it commits. */
  readonly changes: LedgerChange[] = [];
  /** Tasks that have ended, and whose children or webhook have yet to hear of it. */
  readonly unheard: { row: TaskRow; actor: string }[] = [];
  readonly #session: DatabaseSession;
  readonly #locked = new Map<number, TaskRow>();
  readonly #unwritten = new Map<Insertion<never>, Set<unknown>>();
  readonly #changed = new Set<TaskRow>();
  /** Only these are written, as each index that has one of them must be written too. */
  readonly #changedColumns = new Set<keyof TaskRow>();
  readonly #tallies = new Map<unknown, Map<string, unknown>>([[LANES, new Map()]]);

  constructor(session: DatabaseSession) {
    this.#session = session;
    this.now = session.now;
    this.timestamp = isoTime(session.now);
  }

  all<Row>(text: string, ...values: Value[]): Promise<Row[]> {
    this.#flush();
    return this.#session.all(text, ...values);
  }

  run(text: string, ...values: Value[]): void {
    this.#flush();
    this.#session.run(text, ...values);
  }

  insert<Row>(insertion: Insertion<Row>, row: Row): void {
    const rows = this.#unwritten.get(insertion as Insertion<never>);
    if (rows) rows.add(row);
    else this.#unwritten.set(insertion as Insertion<never>, new Set([row]));
  }

  newUids(count: number): Promise<number[]> {
    return this.#session.newUids(count);
  }

  /** Waits for a lock of this name, and holds it to the end. */
  async take(name: string): Promise<void> {
    await this.all(
      'INSERT INTO buckets VALUES (?, 0, 0) ON CONFLICT (name) DO UPDATE SET at = 0 RETURNING at',
      name,
    );
  }

  /** For a statement that locks tasks. A task is one object, however often it is read. */
  async lock<Row extends TaskRow = TaskRow>(text: string, ...values: Value[]): Promise<Row[]> {
    return (await this.all<Row>(text, ...values)).map((row) => this.#own(row) as Row);
  }

  add(row: TaskRow): void {
    this.insert(NEW_TASKS, this.#own(row));
    this.#move(row, null);
  }

  change(row: TaskRow, fields: Partial<TaskRow>): void {
    const from = row.line;
    if (!this.#unwritten.get(NEW_TASKS as Insertion<never>)?.has(row)) this.#noteChanges(row, fields);
    Object.assign(row, fields);
    if (row.line !== from) this.#move(row, from);
  }

  /** Reads the lanes of one type or tenant, and gives a view that adds what this transaction has done to them. */
  async lanes(column: 'type' | 'tenant', value: string): Promise<() => LaneRow[]> {
    const stored = await this.#session.all<LaneRow>(`SELECT * FROM lanes WHERE ${column} = ?`, value);
    return () => {
      const lanes = new Map(stored.map((lane) => [keyOf(lane), lane]));
      for (const [key, added] of this.#tallies.get(LANES) as Map<string, LaneRow>) {
        if (added[column] !== value) continue;
        const lane = lanes.get(key) ?? { ...added, depth: 0, ready: 0 };
        lanes.set(key, { ...lane, depth: lane.depth + added.depth, ready: lane.ready + added.ready });
      }
      return [...lanes.values()];
    };
  }

  noteTurn(lane: LaneKey, turn: Pick<LaneRow, 'turn' | 'served'>): void {
    Object.assign(this.#lane(lane), turn);
  }

  /** A row of counts to add to. All writers share those, so they are written last: held only to commit. */
  tally<Row>(insertion: Insertion<Row>, key: string, zero: () => Row): Row {
    const rows = (this.#tallies.get(insertion) ?? new Map()) as Map<string, Row>;
    const row = rows.get(key) ?? zero();
    this.#tallies.set(insertion, rows.set(key, row));
    return row;
  }

  postEvents(): void {
    let lines = '';
    for (const [index, line] of this.events.entries()) {
      lines += lines ? `\n${line}` : line;
      if (lines.length < MAX_LINES && index < this.events.length - 1) continue;
      this.#session.run('INSERT INTO audit_inbox (size, lines) VALUES (?, ?)', lines.length, lines);
      lines = '';
    }
    this.events.length = 0;
  }

  finish(): void {
    this.#flush();
    this.postEvents();
    for (const [insertion, rows] of this.#tallies) {
      // In one order, so that no two transactions wait for each other.
      const ordered = [...rows].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, row]) => row as never);
      if (ordered.length > 0) this.#session.insert(insertion as Insertion<never>, ordered);
    }
  }

  #own(row: TaskRow): TaskRow {
    const known = this.#locked.get(row.uid);
    if (!known) this.#locked.set(row.uid, row);
    return known ?? row;
  }

  #noteChanges(row: TaskRow, fields: Partial<TaskRow>): void {
    this.#changed.add(row);
    let column: keyof TaskRow;
    for (column in fields) if (fields[column] !== row[column]) this.#changedColumns.add(column);
  }

  #move(row: TaskRow, from: TaskRow['line']): void {
    const { line, type, queue } = row;
    const lane = this.#lane(row);
    lane.depth += Number(line !== null) - Number(from !== null);
    lane.ready += Number(line === 'ready') - Number(from === 'ready');
    if (line === 'ready' || line === 'delayed')
      this.changes.push({ kind: line, uid: `${row.uid}`, type, queue });
  }

  #lane(lane: LaneKey): LaneRow {
    const { type, tenant, queue, needs } = lane;
    return this.tally(LANES, keyOf(lane), () => ({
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
    for (const [insertion, rows] of this.#unwritten) this.#session.insert(insertion, [...rows] as never[]);
    const columns = [...this.#changedColumns].sort();
    if (columns.length > 0) this.#session.update({ table: 'tasks', key: 'uid', columns }, [...this.#changed]);
    this.#unwritten.clear();
    this.#changed.clear();
    this.#changedColumns.clear();
  }
}

/** No name holds a space. */
const keyOf = ({ type, tenant, queue, needs }: LaneKey) => `${type} ${tenant} ${queue} ${needs}`;
