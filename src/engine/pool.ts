import type { Claim, Lease, Ledger } from '../ledger/ledger.ts';
import { Bell } from './bell.ts';
import type { Logger } from './logger.ts';

/** The longest that a pool goes without looking at the ledger. */
const IDLE = 5000;
const AFTER_ERROR = 1000;

export interface PoolOptions {
  type: string;
  size: number;
  ledger: Ledger;
  lease: Lease;
  log: Logger;
  /** Never rejects. */
  run(claim: Claim, askedAt: number): Promise<void>;
}

/** Claims tasks of one type, never more than it has free slots for. */
export async function runPool({ type, size, ledger, lease, log, run }: PoolOptions, signal: AbortSignal) {
  const bell = new Bell();
  const unwatch = ledger.watch((change) => {
    if (change.kind === 'unknown' || (change.kind === 'queued' && change.type === type)) bell.ring();
  });
  let active = 0;

  /** Gives how long to sleep. Looks before it claims, so that an idle pool takes no write lock. */
  async function fill(): Promise<number> {
    const dueIn = active < size ? await ledger.nextDue(type) : undefined;
    if (dueIn !== 0) return Math.min(dueIn ?? IDLE, IDLE);
    const askedAt = performance.now();
    for (const claim of await ledger.claim(type, size - active, lease)) {
      active++;
      run(claim, askedAt).then(() => {
        active--;
        bell.ring();
      });
    }
    return 0;
  }

  while (!signal.aborted) {
    const pause = await fill().catch((error) => {
      log.error({ err: error, type }, 'could not claim tasks');
      return AFTER_ERROR;
    });
    if (pause > 0) await bell.sleep(pause, signal);
  }
  unwatch();
}
