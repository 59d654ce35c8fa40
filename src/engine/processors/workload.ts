import type { Outcome } from '../../ledger/ledger.ts';
import { withDeadline } from '../../resilience/deadline.ts';
import { runCommand } from '../../runtimes/run-command.ts';
import type { Box, Runtime } from '../../runtimes/runtime.ts';
import type { AuditNote } from '../../tasks/audit-event.ts';
import { invalid, messageOf } from '../../tasks/errors.ts';
import { bytesOf, type Isolation, type Spec } from '../../tasks/spec.ts';
import type { Verdict } from '../../tasks/states.ts';
import type { Result } from '../../tasks/task.ts';
import { MINUTE } from '../../tasks/units.ts';
import { type Ceilings, checkCeilings } from './ceilings.ts';
import { place } from './placement.ts';
import type { AttemptContext, Processor } from './processor.ts';

const DEFAULT_TIMEOUT = 5 * MINUTE;
const PROVISION = MINUTE;

export interface WorkloadOptions extends Ceilings {
  /** From weakest to strongest. */
  runtimes: Runtime[];
  minIsolation: Isolation;
  maxOutput: number;
  maxOutputFiles: number;
  /** Rejects if the runtime cannot work on this machine. */
  checkRuntime(runtime: Runtime): Promise<unknown>;
}

/** The processor of `trusted` and `untrusted`: runs a command on a runtime. */
export function workloadProcessor(options: WorkloadOptions): Processor {
  const { runtimes, minIsolation, maxOutput, maxOutputFiles } = options;
  return {
    async admit(spec) {
      if (!spec.cmd && !spec.image) throw invalid([{ path: ['cmd'], message: 'is required' }]);
      checkCeilings(spec, options);
      await options.checkRuntime(place(spec, runtimes, minIsolation));
      return { ...spec, timeout: spec.timeout ?? Math.min(DEFAULT_TIMEOUT, options.maxTimeout) };
    },

    async run(spec, context) {
      // Placed anew, since the operator may have raised the minimum while the task waited.
      const runtime = place(spec, runtimes, minIsolation);
      const box = await provision(runtime, spec, context);
      let outcome: Outcome;
      const notes: AuditNote[] = [];
      try {
        const job = {
          ...spec,
          argv: typeof spec.cmd === 'string' ? ['/bin/sh', '-c', spec.cmd] : (spec.cmd ?? []),
          stdin: context.stdin ?? (spec.stdin ? bytesOf(spec.stdin) : undefined),
          timeout: spec.timeout ?? DEFAULT_TIMEOUT,
          maxOutput,
          maxOutputFiles,
          onOutput: context.output,
        };
        const { result, files } = await runCommand(box, job, context.signal);
        outcome = {
          verdict: judge(result, spec),
          result: { ...result, isolation: runtime.isolation },
          files,
          notes,
        };
      } finally {
        await audited('teardown', (note) => notes.push(note), box.teardown).catch(() => {});
      }
      return outcome;
    },
  };
}

function provision(runtime: Runtime, spec: Spec, { claim, signal, note }: AttemptContext): Promise<Box> {
  const request = { name: `${claim.uid}-${claim.attempt}`, resources: spec.resources ?? {} };
  const details = { runtime: runtime.name, isolation: runtime.isolation };
  return audited(
    'provision',
    (event) => note({ ...event, details }),
    () =>
      withDeadline(PROVISION, (limited) => runtime.provision(request, limited), {
        signal,
        name: 'Starting the sandbox',
        dispose: (late) => late.teardown(),
      }),
  );
}

async function audited<T>(
  action: AuditNote['action'],
  note: (note: AuditNote) => void,
  step: () => Promise<T>,
) {
  const startedAt = performance.now();
  const elapsed = () => Math.round(performance.now() - startedAt);
  try {
    const value = await step();
    note({ action, status: 'success', duration_ms: elapsed() });
    return value;
  } catch (error) {
    note({ action, status: 'failure', duration_ms: elapsed(), error: messageOf(error) });
    throw error;
  }
}

/** A lost box is our failure, and always worth another try. The rest is the task's own. */
function judge({ reason, exitCode }: Pick<Result, 'reason' | 'exitCode'>, spec: Spec): Verdict {
  if (reason === 'exited' && exitCode === 0) return 'complete';
  if (reason === 'cancelled') return 'cancel';
  return reason === 'lost' || spec.retryOnFailure ? 'retry' : 'fail';
}
