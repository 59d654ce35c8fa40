/** Reads what is waiting to be claimed, without taking a lock. */
import type { SqlReader } from '../database.ts';
import type { Topic } from '../ledger.ts';
import { type LaneRow, toLane } from './rows.ts';

const CLAIMABLE_LANES = 'lanes WHERE ready > 0 AND queue NOT IN (SELECT name FROM paused_queues)';

/** Gives the unpaused lanes of a type that have ready tasks, and how soon the next delayed task is due. */
export async function peek(reader: SqlReader, type: string) {
  // This is one statement, so that a task on its way from delayed to ready is seen as one or the other.
  const rows = await reader.all<LaneRow & { due_in: number | null }>(
    `SELECT tenant, queue, needs, due_in
     FROM (SELECT (SELECT min(due_at) FROM tasks WHERE line = 'delayed' AND type = ?) - now_ms() AS due_in) AS next
     LEFT JOIN (SELECT * FROM ${CLAIMABLE_LANES} AND type = ?) AS open ON true`,
    type,
    type,
  );
  const dueIn = rows[0]?.due_in ?? undefined;
  return { lanes: rows.filter(({ tenant }) => tenant).map(toLane), dueInMs: dueIn && Math.max(0, dueIn) };
}

/** Counts the ready tasks of each unpaused topic. A topic is a task type plus a queue name. */
export function topics(reader: SqlReader) {
  const text = `SELECT type, queue, sum(ready) AS ready FROM ${CLAIMABLE_LANES} GROUP BY type, queue`;
  return reader.all<Topic & { ready: number }>(text);
}

async function uids(rows: Promise<{ uid: number }[]>): Promise<string[]> {
  return (await rows).map(({ uid }) => `${uid}`);
}

export function readyIn(reader: SqlReader, { type, queue }: Topic, limit: number) {
  const text = `SELECT uid FROM tasks WHERE line = 'ready' AND type = ? AND queue = ? LIMIT ?`;
  return uids(reader.all(text, type, queue, limit));
}

export function whichReady(reader: SqlReader, among: string[]) {
  // Appending an empty string to `line` makes the database use the primary key, and not the index of all ready
  // tasks.
  const text = `SELECT uid FROM tasks WHERE uid = ANY(?) AND line || '' = 'ready'`;
  return uids(reader.all(text, among.map(Number).filter(Number.isSafeInteger)));
}
