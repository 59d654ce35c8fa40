import type { Principal } from '../api/keys.ts';
import type { Task } from '../api/task.ts';
import type { CofferdamError } from '../primitives/errors.ts';

/** What the leader's loops need of the service's admission, so that their tasks pass the same checks as any other. */
export interface Admitter {
  readonly maxQueued: number;
  admitEach(by: Principal, reads: (() => Promise<unknown>)[]): Promise<(Error | undefined)[]>;
  policyRefusal(task: Pick<Task, 'type' | 'spec'>): Promise<CofferdamError | undefined>;
}
