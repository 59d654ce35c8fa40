import type { ComponentChildren } from 'preact';
import { useState } from 'preact/hooks';
import { number } from '../format.ts';

export interface Column<Row> {
  name: string;
  cell(row: Row): ComponentChildren;
  /** A `wide` column takes the room that is left, and a `long` one is cut to fit it. */
  kind?: 'figure' | 'wide' | 'long' | 'buttons';
  /** Left out on a narrow screen. */
  isMinor?: boolean;
}

interface TableProps<Row> {
  rows: Row[];
  keyOf(row: Row): string | number;
  columns: (Column<Row> | false)[];
  empty?: ComponentChildren;
  /** How many rows to show at first, and at each request for more. */
  step?: number;
}

export function Table<Row>({ rows, keyOf, columns: given, empty, step = 50 }: TableProps<Row>) {
  const [shown, more] = useFirst(rows, step);
  if (rows.length === 0) return <>{empty}</>;
  const columns = given.filter((column) => column !== false);
  const classOf = ({ kind, isMinor }: Column<Row>) => (isMinor ? `minor ${kind ?? ''}` : kind);
  return (
    <>
      <div class="table">
        <table>
          <thead>
            <tr>
              {columns.map((column) => (
                <th key={column.name} scope="col" class={classOf(column)}>
                  <span>{column.name}</span>
                </th>
              ))}
            </tr>
          </thead>
          <tbody>
            {shown.map((row) => (
              <tr key={keyOf(row)}>
                {columns.map((column) => (
                  <td key={column.name} class={classOf(column)}>
                    {column.cell(row)}
                  </td>
                ))}
              </tr>
            ))}
          </tbody>
        </table>
      </div>
      {more}
    </>
  );
}

/** The first items, and the footer that shows more, so that no list can swamp the page. */
export function useFirst<Item>(items: Item[], step: number): [Item[], ComponentChildren] {
  const [count, setCount] = useState(step);
  const more = items.length > count && (
    <footer>
      <small>
        {number(count)} of {number(items.length)}
      </small>
      <button type="button" onClick={() => setCount(count + step)}>
        Show more
      </button>
    </footer>
  );
  return [items.slice(0, count), more];
}
