import type { LeaderLoop } from '../../ledger/leader-loop.ts';

export const sealAudit: LeaderLoop = {
  name: 'seal-audit',
  everyMs: 500,
  perform: (_term, { ledger }) => ledger.audit.seal(),
};
