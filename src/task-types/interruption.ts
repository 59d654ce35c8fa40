import type { Verdict } from '../api/states.ts';
import type { Reason } from '../api/task.ts';

/** Why a worker stopped an attempt, as the reason of its abort signal, and how that attempt ends. */
export class Interruption extends Error {
  override readonly name = 'AbortError';
  readonly verdict: Verdict;
  readonly reason: Reason;

  constructor(verdict: Verdict, reason: Reason, message: string) {
    super(message);
    this.verdict = verdict;
    this.reason = reason;
  }

  /** Whether it is the worker that is going, and not the task. A box that can outlive it is then left alone. */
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
export const notRecorded = (why: string) => new Interruption('retry', 'error', why);
