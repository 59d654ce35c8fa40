import type { Page } from '../../tasks/api.ts';
import type { Reader } from '../database.ts';
import type { Paging } from '../ledger.ts';

/** Rows may be large, so a page also ends early once it holds this many bytes. */
const PAGE_SIZE = 8_000_000;

export type Filters = Record<string, string | undefined>;

/** ` AND column = ?` for each filter that is set, so that the database can pick an index for just those. */
export function matching(filters: Filters): { sql: string; values: string[] } {
  const set = Object.entries(filters).filter((filter): filter is [string, string] => filter[1] !== undefined);
  return { sql: set.map(([column]) => ` AND ${column} = ?`).join(''), values: set.map(([, value]) => value) };
}

export interface Listing<Row, Item> {
  from: string;
  /** A column of unique numbers. */
  key: string;
  order: 'ASC' | 'DESC';
  /** The columns of text that can be large. */
  large: string[];
  toItem(row: Row): Item;
}

/** Measures the rows first, and fetches only those that fit. */
export async function readPage<Row, Item>(
  reader: Reader,
  { from, key, order, large, toItem }: Listing<Row, Item>,
  filters: Filters,
  { limit, cursor }: Paging,
): Promise<Page<Item>> {
  const { sql, values } = matching(filters);
  const [beyond, start] = order === 'ASC' ? ['>', 0] : ['<', Number.MAX_SAFE_INTEGER];
  const size = large.map((column) => `coalesce(octet_length(${column}), 0)`).join(' + ');
  const found = await reader.all<{ place: number; size: number }>(
    `SELECT ${key} AS place, ${size} AS size FROM ${from} WHERE ${key} ${beyond} ?${sql} ORDER BY ${key} ${order} LIMIT ?`,
    Number(cursor ?? start),
    ...values,
    limit + 1,
  );

  const places: number[] = [];
  let total = 0;
  for (const { place, size } of found) {
    if (places.length === limit || total > PAGE_SIZE) break;
    places.push(place);
    total += size;
  }
  const rows = await reader.all<Row>(
    `SELECT * FROM ${from} WHERE ${key} = ANY(?)${sql} ORDER BY ${key} ${order}`,
    places,
    ...values,
  );
  return { items: rows.map(toItem), nextCursor: places.length < found.length ? `${places.at(-1)}` : null };
}
