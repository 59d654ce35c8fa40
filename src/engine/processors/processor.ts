import type { Readable } from 'node:stream';
import type { Claim, Outcome } from '../../ledger/ledger.ts';
import type { AuditNote } from '../../tasks/audit-event.ts';
import type { Spec } from '../../tasks/spec.ts';
import type { Stream } from '../../tasks/task.ts';

/** Does the work of one type of task. */
export interface Processor {
  /** Refuses a spec that cannot run, or gives it back with the operator's defaults filled in. */
  admit(spec: Spec): Promise<Spec>;
  /** Once the signal aborts, it stops soon, with the reason `cancelled`. If it throws, the task is retried. */
  run(spec: Spec, context: AttemptContext): Promise<Outcome>;
}

export interface AttemptContext {
  claim: Claim;
  signal: AbortSignal;
  /** Live input, in place of the spec's. */
  stdin?: Readable;
  /** Gives a promise when the ledger has fallen behind. */
  output(stream: Stream, bytes: Buffer): Promise<void> | void;
  note(note: AuditNote): void;
  /** Any JSON. The task's record shows the latest. */
  progress(value: unknown): void;
}
