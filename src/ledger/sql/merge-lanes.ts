/**
 * Finds the first tasks of a tenant across its lanes, without reading much more than it finds.
 *
 * The first key of each lane is known already, so the merge begins with a guess at the cutoff, the key of the last
 * task that is wanted. Each round reads further in the lanes that may hold more tasks before the cutoff, and those
 * tasks move the cutoff forward. A round reads about twice as many keys as are wanted, spread over those lanes. One
 * round is enough if there is one lane, or if the lanes were filled in turns.
 */
import type { SqlReader } from '../database.ts';
import type { OpenLane } from './backlog-scan.ts';
import { type Order, tasksOfLane } from './lanes.ts';

export interface Merge {
  /** The tenant's first lanes. No other lane holds any of its first `count` tasks. */
  lanes: OpenLane[];
  /** The keys of further tasks, which the stored lanes do not know of. */
  known: string[];
  count: number;
}

/** For each lane that has been read, this holds the limit of that read, and what it found. */
type Reads = Map<string, { limit: number; keys: string[] }>;

/**
 * Gives the first keys of each merge, in order, and locks their tasks. Tasks that another worker has locked are
 * skipped, so workers never wait for each other here.
 */
export async function mergeLanes(reader: SqlReader, order: Order, merges: Merge[]): Promise<string[][]> {
  const text = `SELECT name, (SELECT string_agg(key, ' ') FROM
    (${tasksOfLane(order)} LIMIT ? FOR UPDATE SKIP LOCKED) AS first) AS keys FROM lanes WHERE name = ANY(?)`;
  const reads: Reads = new Map();

  async function read([limit, names]: [number, string[]]): Promise<void> {
    for (const name of names) reads.set(name, { limit, keys: [] });
    for (const { name, keys } of await reader.all<{ name: string; keys: string | null }>(text, limit, names))
      if (keys) reads.set(name, { limit, keys: keys.split(' ').sort() });
  }

  for (;;) {
    const byLimit = new Map<number, string[]>();
    const firsts = merges.map((merge) => {
      const first = firstKeysSoFar(order, merge, reads);
      const lanes = lanesToRead(order, merge, reads, first[merge.count - 1]);
      const share = Math.ceil(merge.count / lanes.length) + 1;
      for (const { name } of lanes) {
        const limit = Math.min(merge.count, Math.max(share, 2 * (reads.get(name)?.limit ?? 0)));
        if (!byLimit.get(limit)?.push(name)) byLimit.set(limit, [name]);
      }
      return first;
    });
    if (byLimit.size === 0) return firsts;
    await Promise.all([...byLimit].map(read));
  }
}

function firstKeysSoFar({ laneColumn }: Order, { lanes, known, count }: Merge, reads: Reads): string[] {
  const stored = lanes.flatMap((lane) => reads.get(lane.name)?.keys ?? lane[laneColumn]);
  return (known.length > 0 ? [...new Set([...stored, ...known])] : stored).sort().slice(0, count);
}

function lanesToRead(
  { laneColumn }: Order,
  { lanes, count }: Merge,
  reads: Reads,
  cutoff?: string,
): OpenLane[] {
  return lanes.filter((lane) => {
    const read = reads.get(lane.name);
    if (!read) return cutoff === undefined || lane[laneColumn] <= cutoff;
    const mayHaveMore = read.keys.length === read.limit && read.limit < count;
    return mayHaveMore && (cutoff === undefined || (read.keys.at(-1) as string) < cutoff);
  });
}
