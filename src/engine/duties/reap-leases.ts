import type { Ledger } from '../../ledger/ledger.ts';
import type { Logger } from '../logger.ts';

const BATCH = 500;

/** Ends the attempts of workers that have gone silent, so that their tasks are retried. */
export async function reapLeases(ledger: Ledger, worker: string, log: Logger): Promise<void> {
  for (let count = BATCH; count === BATCH; ) {
    count = await ledger.reap(worker, BATCH);
    if (count > 0) log.warn({ count }, 'took tasks back from a lost worker');
  }
}
