import type { Readable } from 'node:stream';
import type { AuditNote } from '../api/audit-event.ts';
import type { Spec } from '../api/spec.ts';
import type { OutputStream, SpecSnapshot } from '../api/task.ts';
import type { AttemptOutcome, Claim, Lane, Reservation } from '../ledger/ledger.ts';
import { invalid } from '../primitives/errors.ts';
import type { LazyAbortController } from '../primitives/lazy-abort-controller.ts';
import type { Breaker, Permit } from '../resilience/breaker.ts';

/** Does the work of one type of task. */
export interface Processor {
  /** Refuses a spec that cannot run. */
  admit(spec: Spec): Promise<AdmittedSpec>;
  /** Refuses a task that was admitted earlier, if the operator's settings no longer allow it. */
  checkPolicy?(spec: SpecSnapshot): Promise<void>;
  /** Returns what a task reserves of this machine, if that differs from its `resources`. */
  reserves?(spec: Spec): Partial<Reservation>;
  /** Returns the lane's circuit breaker. While that is open, the lane's tasks stay queued. */
  breakerFor(lane: Lane): Breaker | undefined;
  /**
   * Whether a task may be the trial call that tests a half-open breaker. If not, tasks wait until something else,
   * such as a health check, has closed it.
   */
  probesWithTasks: boolean;
  /**
   * Runs one attempt. Once the signal aborts, it must stop soon, with the verdict `cancel`. If it throws, the task
   * is retried, unless the error has the code `invalid` or `forbidden`.
   */
  run(spec: Spec, context: AttemptContext): Promise<ProcessorOutcome>;
}

export interface AdmittedSpec {
  /** The spec, with the operator's defaults filled in. */
  spec: Spec;
  /**
   * Names what the task depends on, such as a webhook's host, if that differs between tasks of the type. It
   * selects the breaker.
   */
  dependency?: string;
  reserves?: Partial<Reservation>;
}

export interface ProcessorOutcome extends AttemptOutcome {
  /** Whether the outcome counts against the worker's health. A command's own failure does not. */
  isFault?: boolean;
}

export interface AttemptContext {
  claim: Claim;
  /**
   * Its signal aborts when the attempt must stop. A processor may also abort it for a reason of its own, and must
   * then return a verdict other than `cancel`.
   */
  controller: LazyAbortController;
  /**
   * The permit that the lane's breaker gave when the task was claimed. The processor calls its `settle` to report
   * a success or a failure to the breaker. If it does not, the attempt counts as neither.
   */
  permit: Permit;
  /** Input that is streamed while the task runs. It replaces the spec's `stdin`. */
  stdin?: Readable;
  /** Stores output. If the ledger has fallen behind, it returns a promise, which the caller should wait for. */
  output(stream: OutputStream, bytes: Buffer): Promise<void> | void;
  /** Adds an event to the audit log. */
  note(note: AuditNote): void;
  /** Stores any JSON value as the task's progress. The task's record shows the latest value. */
  progress(value: unknown): void;
  /** Resolves once the output, notes and progress so far are on disk, and rejects if they never will be. */
  flush(): Promise<void>;
  /**
   * Stores what another worker needs to reconnect to the box, so that it can take over (adopt) the attempt if this
   * worker goes away. That worker finds the handle in `claim.resume`.
   */
  storeHandle(handle: string): Promise<void>;
}

/** Throws if the spec sets any of these fields, because the task's type would silently ignore them. */
export function refuseFields(spec: Spec, fields: (keyof Spec)[]): void {
  const given = fields.filter((field) => spec[field] !== undefined);
  const message = `does not apply to tasks of the type "${spec.type}"`;
  if (given.length > 0) throw invalid(given.map((field) => ({ path: [field], message })));
}

/** The fields that apply only to tasks that run in a box. */
export const WORKLOAD_FIELDS: (keyof Spec)[] = [
  'cmd',
  'image',
  'files',
  'stdin',
  'outputs',
  'egress',
  'isolation',
];
