import { constants } from 'node:os';

/** The first signal cancels the work, so that it ends on record. A second leaves at once. */
export function onInterrupt(cancel: () => Promise<unknown>): { exitCode?: number } {
  const interruption: { exitCode?: number } = {};
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
    process.on(signal, () => {
      const leave = () => process.exit(interruption.exitCode);
      if (interruption.exitCode) leave();
      interruption.exitCode = 128 + constants.signals[signal];
      cancel().catch(leave);
    });
  }
  return interruption;
}
