import type { Readable } from 'node:stream';
import { LOCAL } from '../api/keys.ts';
import type { TaskSpec } from '../api/spec.ts';
import type { System } from '../wiring/system.ts';

export interface StartedTask {
  id: string;
  /**
   * Rejects if the task's result could not be written to the ledger. The caller must watch for this, because
   * waiting for such a task to end would hang.
   */
  recorded?: Promise<void>;
}

/**
 * Runs one task in this process. The task is inserted already claimed, so the worker is never started and takes no
 * other task.
 */
export async function startInProcess(
  { admission, worker, registry }: System,
  spec: TaskSpec,
  stdin?: Readable,
): Promise<StartedTask> {
  const { uid, task, body, created } = await admission.admit(LOCAL, spec, worker.claimTerms);
  if (!created) return task;
  const { id, type, attempt } = task;
  const claim = { uid, attempt, adoption: 0, tenant: LOCAL.tenant, id, type, body, waitedMs: 0 };
  return {
    id,
    recorded: worker.runner.run(registry.get(type), claim, { askedAt: performance.now(), stdin }),
  };
}
