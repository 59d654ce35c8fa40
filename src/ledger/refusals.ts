/** These are the errors with which the ledger refuses a request. */

import type { Stop, TaskState } from '../api/states.ts';
import { CofferdamError, invalid, quote } from '../primitives/errors.ts';

export function idTaken(id: string, index: number): CofferdamError {
  const message = `${quote(id)} is taken by a task with another spec; choose a new id, or leave it out`;
  return invalid([{ path: [index, 'id'], message }], 'conflict');
}

export function queueFull(maxQueued: number): CofferdamError {
  const message = `This would put more than ${maxQueued} of the tenant's tasks in the queue. Wait for some to start, or raise COFFERDAM_MAX_QUEUED.`;
  return new CofferdamError('queue_full', message, { retryAfter: 5 });
}

export function notRetryable(id: string, state: TaskState): CofferdamError {
  const message = `The task ${quote(id)} is ${state}; only a failed, cancelled or dead one can be retried.`;
  return new CofferdamError('conflict', message);
}

export function tooManyLanes(most: number): CofferdamError {
  const message = `The tenant's queued tasks of one type may have ${most} mixes of queue, capabilities and destination. Use fewer, or wait.`;
  return new CofferdamError('queue_full', message, { retryAfter: 5 });
}

export function unknownParent(id: string, index: number, place: number): CofferdamError {
  return invalid([
    { path: [index, 'after', place], message: `there is no task ${quote(id)}; submit it first` },
  ]);
}

interface FailedParent {
  /** This is null once the parent, a task that had to complete first, has been deleted. */
  id: string | null;
  state: TaskState | null;
}

export function parentFailed({ id, state }: FailedParent): string {
  return id === null
    ? 'It was to run after a task that never completed, and has since been deleted.'
    : `It was to run after ${quote(id)}, which ended as ${state}.`;
}

export function parentNotRetried(parent: FailedParent): CofferdamError {
  const advice = parent.id === null ? 'Submit both again.' : 'Retry that first.';
  return new CofferdamError('conflict', `${parentFailed(parent)} ${advice}`);
}

export function tooManyWebhookKeys(most: number): CofferdamError {
  return new CofferdamError('conflict', `A tenant may have ${most} webhook secrets. Delete one first.`);
}

export function alreadyEnded(id: string, state: TaskState | Stop): CofferdamError {
  return new CofferdamError('conflict', `The task ${quote(id)} has ended as ${state}.`);
}

export function tooManySchedules(most: number): CofferdamError {
  return new CofferdamError('conflict', `A tenant may have ${most} schedules. Delete one first.`);
}

export function notLeader(): CofferdamError {
  return new CofferdamError('conflict', 'This worker is no longer the leader.');
}
