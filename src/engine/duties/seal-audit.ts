import type { Duty } from './duty.ts';

export const sealAudit: Duty = {
  name: 'seal-audit',
  everyMs: 500,
  perform: (_term, { ledger }) => ledger.seal(),
};
