import type { Ledger } from '../ledger/ledger.ts';
import type { Runtime } from '../runtimes/runtime.ts';
import type { Logger } from './logger.ts';

/**
 * Removes the boxes of attempts that the ledger does not have running, and what dead processes have left.
 * Only its own process can see a local box, so each worker does this, leader or not.
 */
export async function reapOrphans(runtimes: Runtime[], ledger: Ledger, log: Logger): Promise<void> {
  for (const runtime of runtimes) {
    for (const box of await runtime.list()) {
      const [, uid, attempt] = /^(\d+)-(\d+)$/.exec(box.name) ?? [];
      if (!uid || (await ledger.standing([{ uid, attempt: Number(attempt) }]))[0] !== 'lost') continue;
      log.warn({ box: box.name, runtime: runtime.name }, 'removing a box that the ledger does not know');
      await box.teardown();
    }
    await runtime.tidy();
  }
}
