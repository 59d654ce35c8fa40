import type { Verification } from '../api/audit-reports.ts';
import type { Ledger } from '../ledger/ledger.ts';

/**
 * Checks that no event has been hidden from filtered lists. Those lists use the ledger's index, which the hash chain
 * does not cover.
 */
export async function checkIndex(ledger: Ledger): Promise<Pick<Verification, 'ok' | 'problem'>> {
  const sequence = await ledger.audit.findUnindexed();
  if (sequence === undefined) return { ok: true };
  const message = `Event ${sequence} was removed from the index, so filtered lists leave it out.`;
  return { ok: false, problem: { kind: 'edited', sequence, message } };
}
