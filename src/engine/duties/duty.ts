import type { Ledger, Term } from '../../ledger/ledger.ts';
import type { Logger } from '../logger.ts';

/** Work that only the leader does. */
export interface Duty {
  name: string;
  everyMs: number;
  /** Gives true if there is more to do at once. */
  perform(term: Term, tools: { ledger: Ledger; log: Logger }, signal: AbortSignal): Promise<boolean>;
}
