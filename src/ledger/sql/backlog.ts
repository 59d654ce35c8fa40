/** Reads what is waiting to be claimed, without taking a lock. */
import type { SqlReader } from '../database.ts';
import type { Lane, LaneFilter, Peek, Topic } from '../ledger.ts';
import { type Backlog, BacklogScan } from './backlog-scan.ts';
import { BY_PRIORITY } from './lanes.ts';

const CLAIMABLE_LANES = 'lanes WHERE head IS NOT NULL AND queue NOT IN (SELECT name FROM paused_queues)';

export async function peek(
  reader: SqlReader,
  type: string,
  filter: LaneFilter,
  tenants: string[] = [],
): Promise<Peek> {
  const scan = await BacklogScan.begin(reader, type, filter, 1, tenants);
  const isEmpty = scan.isOver;

  async function firstLanesOf(backlogs: Backlog[]): Promise<Lane[]> {
    await scan.readLanes(
      BY_PRIORITY,
      backlogs.map((backlog) => [backlog, 1]),
    );
    return backlogs.flatMap(({ lanes }) => lanes.head.open.map(({ name }) => scan.laneIfOpen(name) as Lane));
  }

  let lanes = await firstLanesOf(scan.named.filter(({ tenant }) => filter.acceptsTenant?.(tenant) ?? true));
  for (let count = 1; lanes.length === 0 && !scan.isOver; count *= 4)
    lanes = await firstLanesOf(await scan.next(count));
  return { isEmpty, lanes, dueInMs: scan.dueInMs };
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
  const text = `SELECT uid FROM lanes CROSS JOIN tasks
    WHERE lanes.type = ? AND queue = ? AND head IS NOT NULL AND lane = name AND place >= head LIMIT ?`;
  return uids(reader.all(text, type, queue, limit));
}

export function whichReady(reader: SqlReader, among: string[]) {
  const text = `SELECT uid FROM tasks WHERE uid = ANY(?) AND line = 'ready'`;
  return uids(reader.all(text, among.map(Number).filter(Number.isSafeInteger)));
}
