import type { ComponentChildren } from 'preact';
import { useState } from 'preact/hooks';
import { number } from '../format.ts';

export interface Column<Row> {
  name: string;
  cell(row: Row): ComponentChildren;
  /** A `wide` column takes the room that is left, and a `long` one is cut to fit it. */
  kind?: 'figure' | 'wide' | 'long' | 'buttons';
  /** A minor column is hidden on a narrow screen. */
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

export function Table<Row>({ rows, keyOf, columns: allColumns, empty, step = 50 }: TableProps<Row>) {
  const [shown, more] = useShowMore(rows, step);
  if (rows.length === 0) return <>{empty}</>;
  const columns = allColumns.filter((column) => column !== false);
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

/** Returns the first items and a footer with a "Show more" button, so that a long list cannot swamp the page. */
export function useShowMore<Item>(items: Item[], step: number): [Item[], ComponentChildren] {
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
