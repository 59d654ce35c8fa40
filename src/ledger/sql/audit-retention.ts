/**
 * The log loses whole blocks from its start, and says so in an event of its own, which is how a verification
 * tells retention from tampering. It says so a round ahead, so that no export under way has its start deleted.
 */
import { DEFAULT_TENANT } from '../../api/keys.ts';
import { DAY } from '../../primitives/units.ts';
import type { LeaderTerm } from '../ledger.ts';
import type { Retention, Seal } from '../stores/audit.ts';
import { addEvent } from './audit.ts';
import { cursor, moveCursor, RETENTION } from './audit-log.ts';
import { fence } from './maintenance.ts';
import { sealBlock } from './sealing.ts';
import type { Transaction } from './transaction.ts';

const BATCH = 5000;
/** Quotas and alerts need the last day's, and a bill the last month's. */
const KEEP_USAGE = 62 * DAY;

export async function pruneAudit(tx: Transaction, term: LeaderTerm, retention: Retention, seal: Seal) {
  await fence(tx, term);
  const announced = (await cursor(tx, RETENTION)).position;
  tx.run('DELETE FROM usage WHERE hour < ?', tx.now - Math.max(retention.ageMs, KEEP_USAGE));
  const isDone = await deleteSome(tx, announced);
  return { isDone, unshipped: isDone ? await announce(tx, term, announced, retention, seal) : {} };
}

async function deleteSome(tx: Transaction, through: number): Promise<boolean> {
  const text = 'SELECT last FROM audit_checkpoints WHERE last <= ? ORDER BY last LIMIT 1000';
  const lasts = (await tx.all<{ last: number }>(text, through)).map(({ last }) => last);
  const last = lasts.findLast((last) => last < (lasts[0] ?? 0) + BATCH) ?? through;
  tx.run('DELETE FROM audit_events WHERE sequence <= ?', last);
  tx.run('DELETE FROM audit_checkpoints WHERE last <= ?', last);
  return last === through;
}

async function announce(
  tx: Transaction,
  term: LeaderTerm,
  announced: number,
  { ageMs, graceMs, readers }: Retention,
  seal: Seal,
) {
  const sealedBefore = async (age: number) => {
    const text = 'SELECT last FROM audit_checkpoints WHERE at <= ? ORDER BY at DESC, last DESC LIMIT 1';
    return (await tx.all<{ last: number }>(text, tx.now - age))[0]?.last ?? 0;
  };
  const positions = await Promise.all(
    readers.map(async (name) => [name, (await cursor(tx, name)).position] as const),
  );
  const shipped = Math.min(...positions.map(([, position]) => position));
  const through = Math.min(await sealedBefore(ageMs), Math.max(shipped, await sealedBefore(ageMs + graceMs)));
  if (through <= announced) return {};

  const behind = positions.filter(([, position]) => position < through);
  const unshipped = Object.fromEntries(
    behind.map(([name, position]) => [name, through - Math.max(position, announced)]),
  );
  const error =
    behind.length > 0 ? `Some of these events never reached ${Object.keys(unshipped).join(', ')}.` : null;
  const note = { action: 'audit_prune', status: error ? 'failure' : 'success', error, key_id: null } as const;
  addEvent(tx, term.worker, { tenant: DEFAULT_TENANT }, { ...note, details: { through, unshipped } });
  await moveCursor(tx, term, RETENTION, through);
  // In this commit, or for a moment the log would start late with no word of why.
  tx.postEvents();
  while (await sealBlock(tx, seal));
  return unshipped;
}
