import type { Logger } from '../primitives/logger.ts';
import type { LeaderTerm, Ledger } from './ledger.ts';

/** Periodic work that only the leader does. The leader is the one worker that is elected to do maintenance. */
export interface LeaderLoop {
  name: string;
  everyMs: number;
  /** Does one round of the work. It gives true if there is more to do at once. */
  perform(term: LeaderTerm, tools: { ledger: Ledger; log: Logger }, signal: AbortSignal): Promise<boolean>;
}
