/**
 * Finds the tenants and the lanes that a worker can take tasks from. A tenant's backlog is its ready tasks of one
 * type. The scan reads backlogs in the order of their turns, and lanes in the order of their first tasks, and stops
 * as soon as it has enough (see `lanes.ts`). So its cost depends only on what it has to step over.
 *
 * Postgres charges more for a statement than for a row. Each statement here therefore serves many tenants, and
 * joins the first few rows of each into one text, which both databases can do.
 */
import type { SqlReader } from '../database.ts';
import type { Lane, LaneFilter } from '../ledger.ts';
import { BY_AGE, BY_PRIORITY, type Order, toLane } from './lanes.ts';
import type { BacklogRow } from './queue-changes.ts';

/** A lane that has ready tasks, and that the worker accepts. */
export interface OpenLane {
  name: string;
  ready: number;
  head: string;
  oldest: string;
}

/** The first lanes of a backlog in one order. `read` also counts those that are not open. */
interface LaneList {
  open: OpenLane[];
  read: number;
  isWhole: boolean;
}

export interface Backlog extends Pick<BacklogRow, 'tenant' | 'ready' | 'turn' | 'served'> {
  lanes: Record<Order['laneColumn'], LaneList>;
}

interface Overview {
  /** How soon the next delayed task is due. */
  due_in: number | null;
  has_quotas: number;
  paused: string | null;
  page: string | null;
  named: string | null;
}

const JOINED_BACKLOGS = `string_agg(tenant || ' ' || ready || ' ' || turn || ' ' || served, '\n')`;
const NEXT_BACKLOGS = `(SELECT ${JOINED_BACKLOGS} FROM (SELECT * FROM backlogs
  WHERE type = ? AND ready > 0 AND (turn, tenant) > (?, ?) ORDER BY turn, tenant LIMIT ?) AS next) AS page`;

// Here and below, appending an empty string to `type` makes the database look each tenant up by its primary key.
const OVERVIEW = `SELECT ${NEXT_BACKLOGS},
  (SELECT ${JOINED_BACKLOGS} FROM backlogs WHERE tenant = ANY(?) AND type || '' = ?) AS named,
  (SELECT min(due_at) FROM tasks WHERE line = 'delayed' AND type = ?) - now_ms() AS due_in,
  (SELECT count(*) FROM (SELECT 1 FROM quotas LIMIT 1) AS first) AS has_quotas,
  (SELECT string_agg(name, '\n') FROM paused_queues) AS paused`;

const firstLanes = ({ laneColumn }: Order) =>
  `SELECT tenant, (SELECT string_agg(ready || ' ' || head || ' ' || oldest || ' ' || name, '\n') FROM
     (SELECT * FROM lanes WHERE lanes.type = backlogs.type AND lanes.tenant = backlogs.tenant
      AND ${laneColumn} IS NOT NULL ORDER BY ${laneColumn} LIMIT ?) AS first) AS lanes
   FROM backlogs WHERE tenant = ANY(?) AND type || '' = ?`;

const linesOf = (text?: string | null) => (text ? text.split('\n') : []);
const byTurn = (a: Backlog, b: Backlog) => a.turn - b.turn || (a.tenant < b.tenant ? -1 : 1);
const sortedBy = ({ laneColumn }: Order, lanes: OpenLane[]) =>
  lanes.toSorted((a, b) => (a[laneColumn] < b[laneColumn] ? -1 : 1));

function toBacklog(line: string): Backlog {
  const [tenant = '', ready = 0, turn = 0, served = 0] = line.split(' ');
  const unread = () => ({ open: [], read: 0, isWhole: Number(ready) === 0 });
  return {
    tenant,
    ready: Number(ready),
    turn: Number(turn),
    served: Number(served),
    lanes: { head: unread(), oldest: unread() },
  };
}

function toOpenLane(line: string): OpenLane {
  const [ready = '', head = '', oldest = ''] = line.split(' ', 3);
  return {
    name: line.slice(ready.length + head.length + oldest.length + 3),
    ready: Number(ready),
    head,
    oldest,
  };
}

export class BacklogScan {
  readonly dueInMs?: number;
  readonly hasQuotas: boolean;
  /** The backlogs of the tenants that the scan was begun with, even if they are empty. */
  readonly named: Backlog[];
  readonly #reader: SqlReader;
  readonly #type: string;
  readonly #filter: LaneFilter;
  readonly #paused: Set<string>;
  /** For each lane that has been seen, this holds the lane if it is open, and null if not. */
  readonly #lanes = new Map<string, Lane | null>();
  /** A tenant comes up again if another worker serves it between two pages, and must not be served twice. */
  readonly #seen: Set<string>;
  /** The backlogs that have been read and not given out yet, in order. */
  #unvisited: Backlog[];
  /** If more backlogs may follow, this is the last one that has been read in order. */
  #last?: Backlog;

  /** Reads the first `count` backlogs. It is one statement, so a task that comes due is seen as delayed or as ready. */
  static async begin(reader: SqlReader, type: string, filter: LaneFilter, count: number, tenants: string[]) {
    const [overview] = await reader.all<Overview>(OVERVIEW, type, -1, '', count + 1, tenants, type, type);
    return new BacklogScan(reader, type, filter, overview as Overview, count + 1, tenants);
  }

  constructor(
    reader: SqlReader,
    type: string,
    filter: LaneFilter,
    overview: Overview,
    pageSize: number,
    tenants: string[],
  ) {
    this.#reader = reader;
    this.#type = type;
    this.#filter = filter;
    this.#paused = new Set(linesOf(overview.paused));
    this.dueInMs = overview.due_in === null ? undefined : Math.max(0, overview.due_in);
    this.hasQuotas = overview.has_quotas > 0;
    const stored = new Map(
      linesOf(overview.named)
        .map(toBacklog)
        .map((backlog) => [backlog.tenant, backlog]),
    );
    this.named = tenants.map((tenant) => stored.get(tenant) ?? toBacklog(tenant));
    this.#seen = new Set(tenants);
    this.#unvisited = [...this.named];
    this.#addPage(overview.page, pageSize);
  }

  get isOver(): boolean {
    return this.#unvisited.length === 0 && !this.#last;
  }

  /** Visits the next `count` backlogs, and gives those whose tenants the worker accepts. */
  async next(count: number): Promise<Backlog[]> {
    const last = this.#last;
    // A named backlog may belong after others that have not been read.
    const isCertain = (backlog?: Backlog) =>
      backlog && last && (backlog.tenant === last.tenant || byTurn(backlog, last) < 0);
    if (last && !isCertain(this.#unvisited[count - 1])) {
      const text = `SELECT ${NEXT_BACKLOGS}`;
      const [row] = await this.#reader.all<Overview>(text, this.#type, last.turn, last.tenant, count);
      this.#addPage(row?.page, count);
    }
    return this.#unvisited
      .splice(0, count)
      .filter(({ tenant }) => this.#filter.acceptsTenant?.(tenant) ?? true);
  }

  /** Gives the lane of this name, if its queue is not paused and the worker accepts it. */
  laneIfOpen(name: string): Lane | null {
    let lane = this.#lanes.get(name);
    if (lane === undefined) {
      lane = toLane(name);
      if (this.#paused.has(lane.queue) || !this.#filter.accepts(lane)) lane = null;
      this.#lanes.set(name, lane);
    }
    return lane;
  }

  /** Reads lanes in one order, until each backlog has the number of open lanes that is wanted, or has no more. */
  async readLanes(order: Order, wanted: [Backlog, number][]): Promise<void> {
    for (;;) {
      const byLimit = new Map<number, Map<string, Backlog>>();
      for (const [backlog, count] of wanted) {
        const { open, read, isWhole } = backlog.lanes[order.laneColumn];
        if (isWhole || open.length >= count) continue;
        // Each read starts again from the first lane, which adds little because the limit grows so fast.
        const limit = Math.max(count + 1, 4 * read);
        byLimit.set(limit, (byLimit.get(limit) ?? new Map()).set(backlog.tenant, backlog));
      }
      if (byLimit.size === 0) return;
      await Promise.all(
        [...byLimit].map(([limit, backlogs]) => this.#readFirstLanes(order, backlogs, limit)),
      );
    }
  }

  async #readFirstLanes(order: Order, backlogs: Map<string, Backlog>, limit: number): Promise<void> {
    const rows = await this.#reader.all<{ tenant: string; lanes: string | null }>(
      firstLanes(order),
      limit,
      [...backlogs.keys()],
      this.#type,
    );
    const textOf = new Map(rows.map(({ tenant, lanes }) => [tenant, lanes]));
    for (const [tenant, backlog] of backlogs) {
      const lanes = linesOf(textOf.get(tenant)).map(toOpenLane);
      const open = lanes.filter(({ name }) => this.laneIfOpen(name));
      const isWhole = lanes.length < limit;
      for (const each of isWhole ? [BY_PRIORITY, BY_AGE] : [order])
        backlog.lanes[each.laneColumn] = { open: sortedBy(each, open), read: lanes.length, isWhole };
      if (isWhole) backlog.ready = open.reduce((sum, { ready }) => sum + ready, 0);
      if (open.length < lanes.length) this.#filter.onSkipped?.(tenant, lanes.length - open.length);
    }
  }

  #addPage(text: string | null | undefined, pageSize: number): void {
    const page = linesOf(text).map(toBacklog).sort(byTurn);
    const unseen = page.filter(({ tenant }) => !this.#seen.has(tenant));
    for (const { tenant } of unseen) this.#seen.add(tenant);
    this.#last = page.length < pageSize ? undefined : page.at(-1);
    this.#unvisited = [...this.#unvisited, ...unseen].sort(byTurn);
  }
}
