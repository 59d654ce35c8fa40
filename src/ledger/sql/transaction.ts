import type { Insertion, Reader, Session, Value } from '../database.ts';
import type { Change } from '../ledger.ts';
import { LANES, type LaneKey, type LaneRow, TASKS, type TaskRow } from './rows.ts';

/**
 * Transitions lock the rows that they guard, and change them here, in memory. What they change goes out as one
 * statement for each table, so a batch of tasks costs as few round trips as one. Reads see those changes.
 */
export class Transaction implements Reader {
  readonly now: number;
  /** For the watchers, if it commits. */
  readonly changes: Change[] = [];
  /** Tasks that have ended, and whose children or webhook have yet to hear of it. */
  readonly unheard: { row: TaskRow; actor: string }[] = [];
  readonly #session: Session;
  readonly #locked = new Map<number, TaskRow>();
  readonly #unwritten = new Map<Insertion<never>, Set<unknown>>();
  /** What to add to the counts of each lane. */
  readonly #lanes = new Map<string, LaneRow>();

  constructor(session: Session) {
    this.#session = session;
    this.now = session.now;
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

  /** For a statement that locks tasks. A task is one object, however often it is read. */
  async lock(text: string, ...values: Value[]): Promise<TaskRow[]> {
    return (await this.all<TaskRow>(text, ...values)).map((row) => this.#own(row));
  }

  add(row: TaskRow): void {
    this.insert(TASKS, this.#own(row));
    this.#move(row, null);
  }

  change(row: TaskRow, fields: Partial<TaskRow>): void {
    const from = row.line;
    this.insert(TASKS, Object.assign(row, fields));
    if (row.line !== from) this.#move(row, from);
  }

  /** The lanes of one type or tenant, with what this transaction has done to them. */
  async lanes(column: 'type' | 'tenant', value: string): Promise<LaneRow[]> {
    const stored = await this.#session.all<LaneRow>(`SELECT * FROM lanes WHERE ${column} = ?`, value);
    const lanes = new Map(stored.map((lane) => [keyOf(lane), lane]));
    for (const [key, added] of this.#lanes) {
      if (added[column] !== value) continue;
      const lane = lanes.get(key) ?? { ...added, depth: 0, ready: 0 };
      lanes.set(key, { ...lane, depth: lane.depth + added.depth, ready: lane.ready + added.ready });
    }
    return [...lanes.values()];
  }

  noteTurn(lane: LaneKey, turn: Pick<LaneRow, 'turn' | 'served'>): void {
    Object.assign(this.#lane(lane), turn);
  }

  /** All writers share the lanes, so those go last and in one order: held only to commit, and never in a circle. */
  finish(): void {
    this.#flush();
    const lanes = [...this.#lanes].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, lane]) => lane);
    if (lanes.length > 0) this.#session.insert(LANES, lanes);
  }

  #own(row: TaskRow): TaskRow {
    const known = this.#locked.get(row.uid);
    if (!known) this.#locked.set(row.uid, row);
    return known ?? row;
  }

  #move(row: TaskRow, from: TaskRow['line']): void {
    const { line, type, queue } = row;
    const lane = this.#lane(row);
    lane.depth += Number(line !== null) - Number(from !== null);
    lane.ready += Number(line === 'ready') - Number(from === 'ready');
    if (line === 'ready' || line === 'delayed')
      this.changes.push({ kind: line, uid: `${row.uid}`, type, queue });
  }

  #lane({ type, tenant, queue, needs }: LaneKey): LaneRow {
    const key = keyOf({ type, tenant, queue, needs });
    const lane = this.#lanes.get(key) ?? {
      type,
      tenant,
      queue,
      needs,
      depth: 0,
      ready: 0,
      turn: 0,
      served: 0,
    };
    this.#lanes.set(key, lane);
    return lane;
  }

  #flush(): void {
    for (const [insertion, rows] of this.#unwritten) this.#session.insert(insertion, [...rows] as never[]);
    this.#unwritten.clear();
  }
}

/** No name holds a space. */
const keyOf = ({ type, tenant, queue, needs }: LaneKey) => `${type} ${tenant} ${queue} ${needs}`;
