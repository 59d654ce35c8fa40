import { AUDIT_FIELDS, type AuditBlock, type AuditEvent } from '../api/audit-event.ts';
import type { Ledger } from '../ledger/ledger.ts';
import type { AuditFilter } from '../ledger/stores/audit.ts';

const jsonLines = (values: object[]) => values.map((value) => `${JSON.stringify(value)}\n`).join('');

export const linesOf = ({ events, checkpoint }: AuditBlock) => jsonLines([...events, { checkpoint }]);

/**
 * Exports the whole log as it is now, in chunks of whole lines. Each block of events is followed by its
 * checkpoint, the signed hash that seals it.
 */
export async function* exportSealed(ledger: Ledger): AsyncGenerator<string> {
  // Seal the newest events first. Ignore a failure, because a full disk must not prevent the export.
  await ledger.audit.seal().catch(() => {});
  // Read the first blocks before deciding where the export ends. If retention has just deleted older blocks, the
  // export then includes the event that records that deletion, which verification needs.
  let blocks = await ledger.audit.blocks();
  const finalSequence = (await ledger.audit.lastCheckpoint().catch(() => undefined))?.last ?? Infinity;
  while (blocks.length > 0) {
    yield blocks.map(linesOf).join('');
    const { last } = (blocks.at(-1) as AuditBlock).checkpoint;
    blocks = last < finalSequence ? await ledger.audit.blocks(last) : [];
  }
  yield jsonLines(await ledger.audit.unsealed());
}

/** Exports the events that match a filter. Such an export has no checkpoints, and cannot be verified. */
export async function* exportFiltered(
  ledger: Ledger,
  filter: AuditFilter,
  format: 'jsonl' | 'csv',
): AsyncGenerator<string> {
  // The byte order mark makes Excel read the file as UTF-8.
  if (format === 'csv') yield `\ufeff${AUDIT_FIELDS.join(',')}\r\n`;
  let cursor: string | undefined;
  do {
    const { items, nextCursor } = await ledger.audit.list({ ...filter, limit: 1000, cursor });
    yield format === 'csv' ? items.map(csvRow).join('') : jsonLines(items);
    cursor = nextCursor ?? undefined;
  } while (cursor !== undefined);
}

const csvRow = (event: AuditEvent) => `${AUDIT_FIELDS.map((field) => csvCell(event[field]))}\r\n`;

/** Matches text that a spreadsheet would take for a formula, a number, a date or a boolean. */
const MISREAD_BY_SPREADSHEETS =
  /^[\s\p{Cc}\p{Cf}]*[=+\-@\uff1d\uff0b\uff0d\uff20']|^[\t\r\n]|^[\d\s.,:/%$eE+-]+$|^(true|false)$/iu;

function csvCell(value: unknown): string {
  if (value === null || typeof value === 'number') return `${value ?? ''}`;
  const text = (typeof value === 'string' ? value : JSON.stringify(value)).replaceAll('\0', '\ufffd');
  return `"${MISREAD_BY_SPREADSHEETS.test(text) ? "'" : ''}${text.replaceAll('"', '""')}"`;
}
