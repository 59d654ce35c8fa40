import type { Principal } from '../api/keys.ts';
import type { Task } from '../api/task.ts';
import type { CofferdamError } from '../primitives/errors.ts';

/**
 * The part of the service's `Admission`, which checks and submits specs, that the leader's loops use, so that
 * their tasks pass the same checks as any other. It is declared here because this layer may not import the
 * service.
 */
export interface Admitter {
  readonly maxQueued: number;
  /**
   * Submits the spec that each reader returns. Gives an error for each spec that was refused, and otherwise
   * undefined.
   */
  admitEach(by: Principal, readers: (() => Promise<unknown>)[]): Promise<(Error | undefined)[]>;
  findPolicyError(task: Pick<Task, 'type' | 'spec'>): Promise<CofferdamError | undefined>;
}
