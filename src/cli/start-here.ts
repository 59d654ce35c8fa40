import type { Readable } from 'node:stream';
import { LOCAL } from '../api/keys.ts';
import type { TaskSpec } from '../api/spec.ts';
import type { System } from '../wiring/system.ts';

export interface Started {
  id: string;
  /** Rejects if the task's end could not be written, in which case it will never be seen to end. */
  recorded?: Promise<void>;
}

/** The task is inserted already claimed, so the worker need not be started: it runs this task and no other. */
export async function startHere(
  { admission, worker, registry }: System,
  spec: TaskSpec,
  stdin?: Readable,
): Promise<Started> {
  const { uid, task, body, created } = await admission.admit(LOCAL, spec, worker.lease);
  if (!created) return task;
  const { id, type, attempt } = task;
  const claim = { uid, attempt, adoption: 0, tenant: LOCAL.tenant, id, type, body, waitedMs: 0 };
  return {
    id,
    recorded: worker.runner.run(registry.get(type), claim, { askedAt: performance.now(), stdin }),
  };
}
