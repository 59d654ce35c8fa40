import { AUDIT_FIELDS, type AuditBlock, type AuditEvent } from '../api/audit-event.ts';
import type { Ledger } from '../ledger/ledger.ts';
import type { AuditFilter } from '../ledger/stores/audit.ts';

const jsonLines = (values: object[]) => values.map((value) => `${JSON.stringify(value)}\n`).join('');

export const linesOf = ({ events, checkpoint }: AuditBlock) => jsonLines([...events, { checkpoint }]);

/** The whole log as it is now, with its checkpoints, in pieces of whole lines. */
export async function* exportSealed(ledger: Ledger): AsyncGenerator<string> {
  await ledger.audit.seal().catch(() => {}); // A full disk must not keep the rest from being read.
  // The end is read after the start, so that it takes in whatever retention has said of that start.
  let blocks = await ledger.audit.blocks();
  const end = (await ledger.audit.lastCheckpoint().catch(() => undefined))?.last ?? Infinity;
  while (blocks.length > 0) {
    yield blocks.map(linesOf).join('');
    const { last } = (blocks.at(-1) as AuditBlock).checkpoint;
    blocks = last < end ? await ledger.audit.blocks(last) : [];
  }
  yield jsonLines(await ledger.audit.unsealed());
}

/** Some of the events, which proves nothing of the rest. */
export async function* exportSome(
  ledger: Ledger,
  filter: AuditFilter,
  format: 'jsonl' | 'csv',
): AsyncGenerator<string> {
  // The mark makes Excel read it as UTF-8.
  if (format === 'csv') yield `\ufeff${AUDIT_FIELDS.join(',')}\r\n`;
  for (let cursor: string | undefined, isOver = false; !isOver; ) {
    const { items, nextCursor } = await ledger.audit.list({ ...filter, limit: 1000, cursor });
    yield format === 'csv' ? items.map(csvRow).join('') : jsonLines(items);
    [cursor, isOver] = [nextCursor ?? undefined, nextCursor === null];
  }
}

const csvRow = (event: AuditEvent) => `${AUDIT_FIELDS.map((field) => csvCell(event[field]))}\r\n`;

/** What a spreadsheet would take for a formula, a number, a date or a truth value. */
const NOT_TEXT =
  /^[\s\p{Cc}\p{Cf}]*[=+\-@\uff1d\uff0b\uff0d\uff20']|^[\t\r\n]|^[\d\s.,:/%$eE+-]+$|^(true|false)$/iu;

function csvCell(value: unknown): string {
  if (value === null || typeof value === 'number') return `${value ?? ''}`;
  const text = (typeof value === 'string' ? value : JSON.stringify(value)).replaceAll('\0', '\ufffd');
  return `"${NOT_TEXT.test(text) ? "'" : ''}${text.replaceAll('"', '""')}"`;
}
