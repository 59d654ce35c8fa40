/**
 * Deletes old blocks from the start of the audit log. Each deletion is announced in an event of its own, which is
 * how verification tells retention from tampering. The announcement comes one call of `pruneAudit` before the deletion,
 * so that an export that is under way does not lose its start.
 */
import { DEFAULT_TENANT } from '../../api/keys.ts';
import { DAY } from '../../primitives/units.ts';
import type { LeaderTerm } from '../ledger.ts';
import type { Retention, Seal } from '../stores/audit.ts';
import { addEvent, termsOf } from './audit.ts';
import { cursor, moveCursor, RETENTION_CURSOR, readBatches } from './audit-log.ts';
import { checkTerm } from './maintenance.ts';
import { sealBlock } from './sealing.ts';
import type { Transaction } from './transaction.ts';

/** Quotas and alerts need the last day's usage, and a bill needs the last month's. */
const MIN_USAGE_RETENTION_MS = 62 * DAY;

export async function pruneAudit(tx: Transaction, term: LeaderTerm, retention: Retention, seal: Seal) {
  await checkTerm(tx, term);
  const announced = (await cursor(tx, RETENTION_CURSOR)).position;
  tx.run('DELETE FROM usage WHERE hour < ?', tx.now - Math.max(retention.ageMs, MIN_USAGE_RETENTION_MS));
  const isDone = await deleteSome(tx, announced);
  return {
    isDone,
    unshipped: isDone ? await announceNextDeletion(tx, term, announced, retention, seal) : {},
  };
}

/** Deletes a few megabytes of the events up to the sequence number `through`, and gives true if none are left. */
async function deleteSome(tx: Transaction, through: number): Promise<boolean> {
  const batches = await readBatches(tx, { through });
  for (const { last, events } of batches)
    tx.run('DELETE FROM audit_index WHERE term = ANY(?) AND batch = ?', termsOf(events), last);
  tx.run(
    'DELETE FROM audit_lines WHERE id = ANY(?)',
    batches.map(({ id }) => id),
  );
  const last = batches.at(-1)?.last ?? through;
  tx.run('DELETE FROM audit_batches WHERE last <= ?', last);
  tx.run('DELETE FROM audit_checkpoints WHERE last <= ?', last);
  return last === through;
}

/**
 * Announces the events that are old enough to delete. Events that a reader, such as an exporter, has not shipped
 * yet are kept for `graceMs` longer. Gives how many events each reader will now miss.
 */
async function announceNextDeletion(
  tx: Transaction,
  term: LeaderTerm,
  announced: number,
  { ageMs, graceMs, readers }: Retention,
  seal: Seal,
) {
  const lastSequenceOlderThan = async (age: number) => {
    const text = 'SELECT last FROM audit_checkpoints WHERE at <= ? ORDER BY at DESC, last DESC LIMIT 1';
    return (await tx.all<{ last: number }>(text, tx.now - age))[0]?.last ?? 0;
  };
  const positions = await Promise.all(
    readers.map(async (name) => [name, (await cursor(tx, name)).position] as const),
  );
  const shipped = Math.min(...positions.map(([, position]) => position));
  const through = Math.min(
    await lastSequenceOlderThan(ageMs),
    Math.max(shipped, await lastSequenceOlderThan(ageMs + graceMs)),
  );
  if (through <= announced) return {};

  const behind = positions.filter(([, position]) => position < through);
  const unshipped = Object.fromEntries(
    behind.map(([name, position]) => [name, through - Math.max(position, announced)]),
  );
  const error =
    behind.length > 0 ? `Some of these events never reached ${Object.keys(unshipped).join(', ')}.` : null;
  const note = { action: 'audit_prune', status: error ? 'failure' : 'success', error, key_id: null } as const;
  addEvent(tx, term.worker, { tenant: DEFAULT_TENANT }, { ...note, details: { through, unshipped } });
  await moveCursor(tx, term, RETENTION_CURSOR, through);
  // Seal the announcement in this commit. Otherwise a verifier could briefly find the start of the log missing,
  // with no event to explain it.
  tx.writeEvents();
  while (await sealBlock(tx, seal));
  return unshipped;
}
