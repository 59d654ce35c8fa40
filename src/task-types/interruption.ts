import type { Verdict } from '../api/states.ts';
import type { EndReason } from '../api/task.ts';

/**
 * Says why a worker stopped an attempt, and how that attempt ends. It is the reason of the attempt's abort signal.
 */
export class Interruption extends Error {
  override readonly name = 'AbortError';
  /** What happens to the task next, such as a retry. */
  readonly verdict: Verdict;
  readonly reason: EndReason;

  constructor(verdict: Verdict, reason: EndReason, message: string) {
    super(message);
    this.verdict = verdict;
    this.reason = reason;
  }

  /**
   * True if the worker is giving up the attempt, but the task should go on. A box that can outlive its worker (a
   * pod) is then left running, for another worker to adopt, which means to take over.
   */
  get mayBeAdopted(): boolean {
    return this.reason === 'lost';
  }
}

export const cancelled = () => new Interruption('cancel', 'cancelled', 'The task was cancelled.');
/** A task with a `lease` runs only as long as its client keeps sending heartbeats. */
export const leaseExpired = () =>
  new Interruption('fail', 'lease_expired', 'The task got no heartbeat within its lease.');
export const shutDown = () =>
  new Interruption('requeue', 'lost', 'The worker shut down before the task ended.');
export const claimLost = () => new Interruption('lose', 'lost', 'The worker could not renew its claim.');
/** The ledger could not record something that the attempt wrote. */
export const notRecorded = (message: string) => new Interruption('retry', 'error', message);
