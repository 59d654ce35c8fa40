import type { Readable } from 'node:stream';
import type { AuditNote } from '../api/audit-event.ts';
import type { Spec } from '../api/spec.ts';
import type { Snapshot, Stream } from '../api/task.ts';
import type { AttemptOutcome, Claim, Lane, Reservation } from '../ledger/ledger.ts';
import { invalid } from '../primitives/errors.ts';
import type { Breaker, Permit } from '../resilience/breaker.ts';

/** Does the work of one type of task. */
export interface Processor {
  /** Refuses a spec that cannot run. */
  admit(spec: Spec): Promise<AdmittedSpec>;
  /** Refuses a task that was admitted once, if the operator's settings no longer allow it. */
  checkPolicy?(spec: Snapshot): Promise<void>;
  /** What a task takes of this machine, where that is not its `resources`. */
  reserves?(spec: Spec): Partial<Reservation>;
  /** While this breaker is open, the lane's tasks stay in the ledger. */
  breakerFor(lane: Lane): Breaker | undefined;
  /** Whether tasks serve as its probes. If not, they wait until something else has closed it. */
  probesWithTasks: boolean;
  /** Once the signal aborts, it stops soon, with the verdict `cancel`. If it throws, the task is retried. */
  run(spec: Spec, context: AttemptContext): Promise<ProcessorOutcome>;
}

export interface AdmittedSpec {
  /** With the operator's defaults filled in. */
  spec: Spec;
  /** What the task relies on, where tasks of one type differ in that. */
  dependency?: string;
  reserves?: Partial<Reservation>;
}

export interface ProcessorOutcome extends AttemptOutcome {
  /** Whether this counts against the worker's health, as a task's own failure does not. */
  isFault?: boolean;
}

export interface AttemptContext {
  claim: Claim;
  signal: AbortSignal;
  /** Aborts the signal, for a reason of the processor's own. It then gives another verdict than `cancel`. */
  abort(reason: Error): void;
  /** From the lane's breaker, taken at the claim. Unless it is settled, the attempt counts neither way. */
  permit: Permit;
  /** Live input, in place of the spec's. */
  stdin?: Readable;
  /** Gives a promise when the ledger has fallen behind. */
  output(stream: Stream, bytes: Buffer): Promise<void> | void;
  note(note: AuditNote): void;
  /** Any JSON. The task's record shows the latest. */
  progress(value: unknown): void;
  /** Resolves once all of the above is on disk, and rejects if it never will be. */
  flush(): Promise<void>;
  /** Stores the way to a box that can outlive this worker. Whoever adopts the attempt gets it in `claim.resume`. */
  keep(handle: string): Promise<void>;
}

/** A field that would be ignored is refused. */
export function refuseFields(spec: Spec, fields: (keyof Spec)[]): void {
  const given = fields.filter((field) => spec[field] !== undefined);
  const message = `does not apply to tasks of the type "${spec.type}"`;
  if (given.length > 0) throw invalid(given.map((field) => ({ path: [field], message })));
}

export const WORKLOAD_FIELDS: (keyof Spec)[] = [
  'cmd',
  'image',
  'files',
  'stdin',
  'outputs',
  'egress',
  'isolation',
];
