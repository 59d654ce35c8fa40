import type { Ledger } from '../ledger/ledger.ts';
import type { Logger } from '../primitives/logger.ts';
import type { Runtime } from '../runtimes/runtime.ts';

/**
 * Removes the boxes whose attempts are not running according to the ledger, and whatever crashed processes have
 * left behind. Only the process that made a local box can see it, so every worker does this, and not just the
 * leader.
 */
export async function reapOrphans(runtimes: Runtime[], ledger: Ledger, log: Logger): Promise<void> {
  async function isWanted(box: string): Promise<boolean> {
    // An attempt's box is named UID-ATTEMPT. A box with any other name is kept.
    const [, uid, attempt] = /^(\d+)-(\d+)$/.exec(box) ?? [];
    return !uid || (await ledger.claims.statusOf([{ uid, attempt: Number(attempt) }]))[0] !== 'lost';
  }

  for (const runtime of runtimes) {
    for (const box of await runtime.list()) {
      if (await isWanted(box.name)) continue;
      log.warn({ box: box.name, runtime: runtime.name }, 'removing a box that the ledger does not know');
      await box.teardown();
    }
    await runtime.tidy(isWanted);
  }
}
