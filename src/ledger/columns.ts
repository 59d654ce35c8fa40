/**
 * Splits columns into those that have one value in all the rows, and the others. The tasks of a batch agree in most
 * columns, and sending such a value once is much faster than sending it with each row.
 */
export function splitColumns<Row, Column extends keyof Row>(columns: Column[], rows: Row[]) {
  const shared: Column[] = [];
  const varying: Column[] = [];
  for (const column of columns) {
    const first = rows[0]?.[column];
    let same = 1;
    while (same < rows.length && rows[same]?.[column] === first) same++;
    (same < rows.length ? varying : shared).push(column);
  }
  return { shared, varying };
}
