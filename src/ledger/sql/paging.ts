import type { Page } from '../../api/page.ts';
import type { SqlReader } from '../database.ts';
import type { Paging } from '../ledger.ts';

/** Rows may be large, so a page also ends early once it holds this many bytes. */
export const MAX_PAGE_BYTES = 8_000_000;

type Order = 'asc' | 'desc';
type Filter = string | number | string[] | number[];
type Filters = Record<string, Filter | undefined>;

/**
 * Gives an ` AND column = ?` for each filter that is set. A filter whose name holds a `?` is a whole condition.
 * Filters that are not set are left out of the statement, so that the database can pick the index that suits the
 * rest.
 */
export function conditionsFor(filters: Filters): { sql: string; values: Filter[] } {
  const set = Object.entries(filters).filter((filter): filter is [string, Filter] => filter[1] !== undefined);
  return {
    sql: set.map(([column]) => ` AND ${column}${column.includes('?') ? '' : ' = ?'}`).join(''),
    values: set.map(([, value]) => value),
  };
}

/**
 * Gives the conditions and the order for a read that must use the index which begins with the column `leading`.
 *
 * If most rows share one value of that column, Postgres prefers to scan the primary key, and so reads the whole
 * table when asked for a rare value. To prevent that, the value is passed as a list of one, and the rows are
 * ordered by the column first. Postgres cannot tell that the column is constant, so only our index gives that
 * order without a sort.
 */
function indexScanFor(leading: string | undefined, filters: Filters, key: string, order: Order) {
  const { [leading ?? '']: value, ...others } = filters;
  const list = value === undefined ? undefined : [String(value)];
  const { sql, values } = conditionsFor({ [`${leading} = ANY(?)`]: list, ...others });
  return { sql: `${sql} ORDER BY ${list ? `${leading} ${order}, ` : ''}${key} ${order}`, values };
}

/** Gives the first rows, up to and including the one that takes the sum of their sizes past `maxSize`. */
export function takeUpToSize<Row extends { size: number }>(rows: Row[], maxSize: number): Row[] {
  let total = 0;
  const last = rows.findIndex(({ size }) => {
    total += size;
    return total > maxSize;
  });
  return last < 0 ? rows : rows.slice(0, last + 1);
}

interface Listing<Row, Item> {
  from: string;
  /** The column of unique numbers that orders the rows, and serves as the cursor. */
  key: string;
  order: Order;
  /** The name of the filter whose index selects the fewest rows. */
  leading?: string;
  /** A fixed condition. */
  where?: string;
  /** The text columns that can be large, and so count towards the size of a page. */
  large: readonly string[];
  toItem(row: Row): Item;
}

/** Reads one page. It measures the rows first, and then fetches only those that fit. */
export async function readPage<Row, Item>(
  reader: SqlReader,
  { from, key, order, leading, where = 'true', large, toItem }: Listing<Row, Item>,
  filters: Filters,
  { limit, cursor }: Paging,
): Promise<Page<Item>> {
  const pastCursor = {
    [`${key} ${order === 'asc' ? '>' : '<'} ?`]: cursor === undefined ? undefined : Number(cursor),
  };
  const { sql, values } = indexScanFor(leading, { ...pastCursor, ...filters }, key, order);
  const size = large.map((column) => `coalesce(octet_length(${column}), 0)`).join(' + ');
  const found = await reader.all<{ place: number; size: number }>(
    `SELECT ${key} AS place, ${size} AS size FROM ${from} WHERE ${where}${sql} LIMIT ?`,
    ...values,
    limit + 1,
  );

  const pageKeys = takeUpToSize(found.slice(0, limit), MAX_PAGE_BYTES).map(({ place }) => place);
  const rows = await reader.all<Row>(
    `SELECT * FROM ${from} WHERE ${key} = ANY(?) ORDER BY ${key} ${order}`,
    pageKeys,
  );
  return {
    items: rows.map(toItem),
    nextCursor: pageKeys.length < found.length ? `${pageKeys.at(-1)}` : null,
  };
}
