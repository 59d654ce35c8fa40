import type { Verdict } from '../api/states.ts';
import type { EndReason } from '../api/task.ts';

/**
 * Says why a worker stopped an attempt, and how that attempt ends. It is the reason of the attempt's abort signal.
 */
export class Interruption extends Error {
  override readonly name = 'AbortError';
  readonly verdict: Verdict;
  readonly reason: EndReason;

  constructor(verdict: Verdict, reason: EndReason, message: string) {
    super(message);
    this.verdict = verdict;
    this.reason = reason;
  }

  /**
   * True if the worker is giving up the attempt, but the task should go on. A reattachable box is then left
   * running.
   */
  get mayBeAdopted(): boolean {
    return this.reason === 'lost';
  }
}

export const cancelled = () => new Interruption('cancel', 'cancelled', 'The task was cancelled.');
export const leaseExpired = () =>
  new Interruption('fail', 'lease_expired', 'The task got no heartbeat within its lease.');
export const shutDown = () =>
  new Interruption('requeue', 'lost', 'The worker shut down before the task ended.');
export const claimLost = () => new Interruption('lose', 'lost', 'The worker could not renew its claim.');
export const notRecorded = (message: string) => new Interruption('retry', 'error', message);
