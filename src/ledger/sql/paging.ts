import type { Page } from '../../api/page.ts';
import type { Reader } from '../database.ts';
import type { Paging } from '../ledger.ts';

/** Rows may be large, so a page also ends early once it holds this many bytes. */
const PAGE_SIZE = 8_000_000;

type Order = 'asc' | 'desc';
type Filter = string | number | string[] | number[];
type Filters = Record<string, Filter | undefined>;

/** ` AND column = ?` (or its name alone, if that has the `?`) for each filter that is set, so that the database can pick an index for just those. */
export function matching(filters: Filters): { sql: string; values: Filter[] } {
  const set = Object.entries(filters).filter((filter): filter is [string, Filter] => filter[1] !== undefined);
  return {
    sql: set.map(([column]) => ` AND ${column}${column.includes('?') ? '' : ' = ?'}`).join(''),
    values: set.map(([, value]) => value),
  };
}

/**
 * The conditions and order of a read that walks the index which begins with `leading`. Where most rows share one
 * value, Postgres would rather walk the key, and so the whole table for a rare value. But a list, even of one, does
 * not fix a column, so ordering by that column first leaves no other way without a sort.
 */
export function walking(leading: string | undefined, filters: Filters, key: string, order: Order) {
  const { [leading ?? '']: value, ...others } = filters;
  const list = value === undefined ? undefined : [String(value)];
  const { sql, values } = matching({ [`${leading} = ANY(?)`]: list, ...others });
  return { sql: `${sql} ORDER BY ${list ? `${leading} ${order}, ` : ''}${key} ${order}`, values };
}

/** The first rows, up to and including the one that takes their sum past `most`. */
export function fitting<Row extends { size: number }>(rows: Row[], most: number): Row[] {
  let total = 0;
  const last = rows.findIndex(({ size }) => {
    total += size;
    return total > most;
  });
  return last < 0 ? rows : rows.slice(0, last + 1);
}

/** Keys that all rows are known to lie between. */
export interface Bounds {
  after?: number;
  before?: number;
}

interface Listing<Row, Item> {
  from: string;
  /** A column of unique numbers. */
  key: string;
  order: Order;
  /** The filter whose index is narrowest. */
  leading?: string;
  /** A partial index is used only by a statement that spells out its condition. */
  where?: string;
  within?: Bounds;
  /** The columns of text that can be large. */
  large: readonly string[];
  toItem(row: Row): Item;
}

const tightest = (pick: typeof Math.max, one?: number, other?: number) =>
  one === undefined || other === undefined ? (one ?? other) : pick(one, other);

/** Measures the rows first, and fetches only those that fit. */
export async function readPage<Row, Item>(
  reader: Reader,
  { from, key, order, leading, where = 'true', within, large, toItem }: Listing<Row, Item>,
  filters: Filters,
  { limit, cursor }: Paging,
): Promise<Page<Item>> {
  const { after: low, before: high } = within ?? {};
  const last = cursor === undefined ? undefined : Number(cursor);
  const [after, before] =
    order === 'asc' ? [tightest(Math.max, low, last), high] : [low, tightest(Math.min, high, last)];
  // No bound that is not needed: given two, SQLite takes the range for narrow and passes over a filter's index.
  const bounds = { [`${key} > ?`]: after, [`${key} < ?`]: before };
  const { sql, values } = walking(leading, { ...bounds, ...filters }, key, order);
  const size = large.map((column) => `coalesce(octet_length(${column}), 0)`).join(' + ');
  const found = await reader.all<{ place: number; size: number }>(
    `SELECT ${key} AS place, ${size} AS size FROM ${from} WHERE ${where}${sql} LIMIT ?`,
    ...values,
    limit + 1,
  );

  const places = fitting(found.slice(0, limit), PAGE_SIZE).map(({ place }) => place);
  const rows = await reader.all<Row>(
    `SELECT * FROM ${from} WHERE ${key} = ANY(?) ORDER BY ${key} ${order}`,
    places,
  );
  return { items: rows.map(toItem), nextCursor: places.length < found.length ? `${places.at(-1)}` : null };
}
