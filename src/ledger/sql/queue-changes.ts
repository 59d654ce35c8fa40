import type { BulkInsert, DatabaseSession } from '../database.ts';
import { ageOf, BY_AGE, BY_PRIORITY, tasksOfLane } from './lanes.ts';
import type { TaskRow } from './rows.ts';

/**
 * `depth` counts all waiting tasks, and `ready` those that can be claimed now. The counts are updated as tasks come
 * and go, because counting a long queue at each submit or claim would be slow.
 */
interface Counts {
  type: string;
  tenant: string;
  depth: number;
  ready: number;
}

interface LaneRow extends Counts {
  name: string;
  queue: string;
  /** The place of the lane's first ready task, and the age of its oldest. */
  head: string | null;
  oldest: string | null;
}

export interface BacklogRow extends Counts {
  /** This is higher for a tenant that was served more recently. */
  turn: number;
  /** How many tasks of the type the tenant has been given. */
  served: number;
}

const earlierOf = (column: string) =>
  `${column} = CASE WHEN lanes.${column} IS NULL OR excluded.${column} < lanes.${column} THEN excluded.${column} ELSE lanes.${column} END`;

const LANES: BulkInsert<LaneRow> = {
  table: 'lanes',
  columns: ['name', 'type', 'tenant', 'queue', 'depth', 'ready', 'head', 'oldest'],
  onConflict: `(name) DO UPDATE SET depth = lanes.depth + excluded.depth, ready = lanes.ready + excluded.ready,
    ${earlierOf('head')}, ${earlierOf('oldest')}`,
};

const BACKLOGS: BulkInsert<BacklogRow> = {
  table: 'backlogs',
  columns: ['tenant', 'type', 'depth', 'ready', 'turn', 'served'],
  onConflict: `(tenant, type) DO UPDATE SET depth = backlogs.depth + excluded.depth, ready = backlogs.ready + excluded.ready,
    turn = CASE WHEN excluded.turn > 0 THEN excluded.turn ELSE backlogs.turn END, served = backlogs.served + excluded.served`,
};

const ADVANCE_LANES = `UPDATE lanes SET head = (${tasksOfLane(BY_PRIORITY)} LIMIT 1), oldest = (${tasksOfLane(BY_AGE)} LIMIT 1)
  WHERE name = ANY(?)`;

/** Every transaction writes shared rows in the order of their keys, so that no two can wait for each other. */
export const inKeyOrder = <Row>(rows: Map<string, Row>) =>
  [...rows.keys()].sort().map((key) => rows.get(key) as Row);

/**
 * What one transaction changes in the tables `lanes` and `backlogs` (see `lanes.ts`). All writers share their rows,
 * so the changes are written last, and the rows are locked only during the commit.
 */
export class QueueChanges {
  /** The tasks that have become ready in this transaction. The stored lanes do not know of them yet. */
  readonly newlyReady = new Set<TaskRow>();
  readonly #lanes = new Map<string, LaneRow>();
  readonly #backlogs = new Map<string, BacklogRow>();
  /** The lanes that have lost a ready task, which may have been their first. */
  readonly #shortened = new Set<string>();

  /** Counts a change of the task's `line`, which says what it waits for. */
  count(row: TaskRow, previousLine: TaskRow['line']): void {
    const depth = Number(row.line !== null) - Number(previousLine !== null);
    const ready = Number(row.line === 'ready') - Number(previousLine === 'ready');
    const lane = this.#laneOf(row);
    const backlog = this.#backlogOf(lane);
    lane.depth += depth;
    lane.ready += ready;
    backlog.depth += depth;
    backlog.ready += ready;
    if (ready > 0) this.newlyReady.add(row);
    else if (ready < 0 && !this.newlyReady.delete(row)) this.#shortened.add(row.lane);
  }

  /** Records that a tenant has been given `count` tasks. With a `turn` of 0, the tenant keeps its last turn. */
  recordTurn(type: string, tenant: string, turn: number, count: number): void {
    const backlog = this.#backlogOf({ type, tenant });
    backlog.turn = turn;
    backlog.served += count;
  }

  /** Gives by how much each backlog of the tenant has grown. */
  backlogsOf(tenant: string): Counts[] {
    return [...this.#backlogs.values()].filter((backlog) => backlog.tenant === tenant);
  }

  /** Gives the names of the lanes of a backlog that have grown. */
  grownLanesOf(type: string, tenant: string): string[] {
    return [...this.#lanes.values()]
      .filter((lane) => lane.type === type && lane.tenant === tenant && lane.depth > 0)
      .map(({ name }) => name);
  }

  /** Call this after the tasks have been written. */
  write(session: DatabaseSession): void {
    for (const row of this.newlyReady) {
      const lane = this.#laneOf(row);
      const place = row.place as string;
      const age = ageOf(place);
      if (lane.head === null || place < lane.head) lane.head = place;
      if (lane.oldest === null || age < lane.oldest) lane.oldest = age;
    }
    const hasChanged = ({ name, depth, head }: LaneRow) =>
      depth !== 0 || head !== null || this.#shortened.has(name);
    session.insert(LANES, inKeyOrder(this.#lanes).filter(hasChanged));
    // This statement starts once the one before it has locked the lanes, so it sees the tasks of every transaction
    // that has already written those lanes. A transaction that writes them later brings its own first task.
    if (this.#shortened.size > 0) session.run(ADVANCE_LANES, [...this.#shortened]);
    session.insert(BACKLOGS, inKeyOrder(this.#backlogs));
  }

  #laneOf({ lane: name, type, tenant, queue }: TaskRow): LaneRow {
    let lane = this.#lanes.get(name);
    if (!lane) {
      lane = { name, type, tenant, queue, depth: 0, ready: 0, head: null, oldest: null };
      this.#lanes.set(name, lane);
    }
    return lane;
  }

  #backlogOf({ type, tenant }: Pick<Counts, 'type' | 'tenant'>): BacklogRow {
    const key = `${tenant} ${type}`;
    let backlog = this.#backlogs.get(key);
    if (!backlog) {
      backlog = { tenant, type, depth: 0, ready: 0, turn: 0, served: 0 };
      this.#backlogs.set(key, backlog);
    }
    return backlog;
  }
}
