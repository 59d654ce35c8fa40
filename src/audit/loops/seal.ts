import type { LeaderLoop } from '../../ledger/leader-loop.ts';

/** Moves newly committed events into the hash chain. */
export const sealAudit: LeaderLoop = {
  name: 'seal-audit',
  everyMs: 500,
  perform: (_term, { ledger }) => ledger.audit.seal(),
};
