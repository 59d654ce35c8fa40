import { constants } from 'node:os';

/**
 * Calls `cancel` at the first signal, so that the ledger records how the work ended. A second signal exits at once.
 * The returned object has an `exitCode` once a signal has arrived.
 */
export function onInterrupt(cancel: () => Promise<unknown>): { exitCode?: number } {
  const interruption: { exitCode?: number } = {};
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
    process.on(signal, () => {
      const exit = () => process.exit(interruption.exitCode);
      if (interruption.exitCode) exit();
      interruption.exitCode = 128 + constants.signals[signal];
      cancel().catch(exit);
    });
  }
  return interruption;
}
