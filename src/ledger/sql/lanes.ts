/**
 * How the queue is stored.
 *
 * The queue is divided into lanes. The tasks of a lane have the same type, tenant, queue, capabilities and circuit
 * breaker, so a worker can take either all of them or none. Three levels of indexes lead to the next task:
 *
 * - The table `backlogs` has a row for each tenant and type, indexed by when that tenant was last served.
 * - The table `lanes` has a row for each lane, indexed by the place of its first task.
 * - Each ready task has a place, and is indexed by its lane and that place.
 *
 * A place is a string of digits that sorts by priority, then by due time, then by uid. Without its first four
 * digits it sorts by age alone, and lanes and tasks have a second index in that order.
 */
import type { Lane } from '../ledger.ts';
import type { TaskRow } from './rows.ts';

/** Each part of a place is added to a base that gives it a fixed number of digits. */
const PRIORITY_BASE = 3000;
const TIME_BASE = 1e13;
const UID_BASE = 1e12;
const PRIORITY_DIGITS = 4;
const UID_DIGITS = 13;

export const placeOf = ({ priority, due_at, uid }: TaskRow) =>
  `${PRIORITY_BASE - priority}${TIME_BASE + due_at}${UID_BASE + uid}`;

export const ageOf = (place: string) => place.slice(PRIORITY_DIGITS);

/** Gives the uid of the task that has this place or this age. */
export const uidAt = (place: string) => Number(place.slice(-UID_DIGITS)) - UID_BASE;

/** One of the two orders in which ready tasks are indexed. */
export interface Order {
  /** The column of `lanes` that holds the key of the lane's first task. */
  laneColumn: 'head' | 'oldest';
  /** A task's key in this order, as an expression of SQL and as a function. */
  expression: string;
  keyOf(place: string): string;
}

export const BY_PRIORITY: Order = { laneColumn: 'head', expression: 'place', keyOf: (place) => place };
export const BY_AGE: Order = {
  laneColumn: 'oldest',
  expression: `substr(place, ${PRIORITY_DIGITS + 1})`,
  keyOf: ageOf,
};

/**
 * Gives a subquery for the keys of the ready tasks in the outer statement's lane, in order. It starts at the
 * lane's stored first key, because on Postgres the index before that is full of tasks that have been claimed.
 */
export const tasksOfLane = ({ laneColumn, expression }: Order) =>
  `SELECT ${expression} AS key FROM tasks WHERE lane = lanes.name AND place IS NOT NULL
   AND ${expression} >= lanes.${laneColumn} ORDER BY ${expression}`;

/**
 * Names a lane. A space can separate the parts, because no type, tenant or queue holds one. The last part is the
 * required capabilities, a slash, and the dependency, such as a runtime.
 */
export const laneName = (type: string, tenant: string, lane: Omit<Lane, 'tenant'>) =>
  `${type} ${tenant} ${lane.queue} ${lane.capabilities}/${lane.dependency}`;

/** The name of a lane of suspects, the tasks that may have killed their worker, ends with `!` (see `losses.ts`). */
export const isSuspect = (name: string) => name.endsWith('!');

export const withSuspectMark = (name: string, suspect: boolean) => name.replace(/!?$/, suspect ? '!' : '');

const LANE_NAME = /^\S+ (\S+) (\S+) ([^/]*)\/(.*?)!?$/s;

export function toLane(name: string): Lane {
  const [, tenant = '', queue = '', capabilities, dependency = ''] = LANE_NAME.exec(name) ?? [];
  const lane: Lane = { tenant, queue, capabilities: capabilities ? capabilities.split(',') : [], dependency };
  if (isSuspect(name)) lane.isSuspect = true;
  return lane;
}
