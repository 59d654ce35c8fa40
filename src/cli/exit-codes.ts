import type { Result } from '../api/task.ts';

/** These codes follow the conventions of `timeout` and the shell. `ownError` means that Cofferdam itself failed. */
export const EXIT = { timeout: 124, ownError: 125, interrupted: 130, killed: 137, brokenPipe: 141 };

export function exitCodeOf({ reason, exitCode }: Result): number {
  if (reason === 'exited') return exitCode ?? EXIT.ownError;
  if (reason === 'timeout') return EXIT.timeout;
  if (reason === 'oom' || reason === 'limit') return EXIT.killed;
  return reason === 'cancelled' ? EXIT.interrupted : EXIT.ownError;
}
