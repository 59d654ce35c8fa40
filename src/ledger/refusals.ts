/** The refusals that every ledger gives in the same words. */
import { CofferdamError, invalid, quote } from '../tasks/errors.ts';
import type { State } from '../tasks/states.ts';

export function idTaken(id: string, index: number): CofferdamError {
  const message = `${quote(id)} is taken by a task with another spec; choose a new id, or leave it out`;
  return invalid([{ path: [index, 'id'], message }], 'conflict');
}

export function queueFull(maxQueued: number): CofferdamError {
  const message = `This would put more than ${maxQueued} of the tenant's tasks in the queue. Wait for some to start, or raise COFFERDAM_MAX_QUEUED.`;
  return new CofferdamError('queue_full', message, { retryAfter: 5 });
}

export function notRetryable(id: string, state: State): CofferdamError {
  const message = `The task ${quote(id)} is ${state}; only a failed, cancelled or dead one can be retried.`;
  return new CofferdamError('conflict', message);
}
