import { bytesOf, type Spec } from '../../api/spec.ts';
import type { Verdict } from '../../api/states.ts';
import type { Result } from '../../api/task.ts';
import { invalid } from '../../primitives/errors.ts';
import { MINUTE } from '../../primitives/units.ts';
import { refuseFields } from '../processor.ts';
import { commandLine } from './command-line.ts';
import { execute } from './execute.ts';
import { executeReattachable } from './execute-reattachable.ts';
import type { BoxProgram } from './processor.ts';

const DEFAULT_TIMEOUT_MS = 5 * MINUTE;

interface WorkloadOptions {
  maxTimeout: number;
  maxOutput: number;
  maxOutputFiles: number;
}

/** Creates the program of `trusted` and `untrusted` tasks, which run one command in their box. */
export function commandProgram({ maxTimeout, maxOutput, maxOutputFiles }: WorkloadOptions): BoxProgram {
  return {
    async admit(spec) {
      refuseFields(spec, ['payload']);
      if (!spec.cmd && !spec.image) throw invalid([{ path: ['cmd'], message: 'is required' }]);
      return { ...spec, timeout: spec.timeout ?? Math.min(DEFAULT_TIMEOUT_MS, maxTimeout) };
    },

    async run(spec, { image, reattachable, ...access }, context) {
      const job = {
        ...spec,
        ...commandLine(spec, image),
        stdin: context.stdin ?? (spec.stdin ? bytesOf(spec.stdin) : undefined),
        timeout: spec.timeout ?? DEFAULT_TIMEOUT_MS,
        maxOutput,
        maxOutputFiles,
        onOutput: context.output,
      };
      const plan = { ...access, job, imageEnv: image?.env, egress: spec.egress };
      const { result, files } = await (reattachable
        ? executeReattachable(plan, reattachable, context)
        : execute(plan, context));
      return { verdict: verdictOf(result, spec), result, files };
    },
  };
}

/**
 * Decides what happens to the task next. A lost box is the platform's failure, and is always retried. Any other
 * failure is the task's own, and is retried only if its spec asks for that.
 */
function verdictOf({ reason, exitCode }: Pick<Result, 'reason' | 'exitCode'>, spec: Spec): Verdict {
  if (reason === 'exited' && exitCode === 0) return 'complete';
  if (reason === 'cancelled') return 'cancel';
  return reason === 'lost' || spec.retryOnFailure ? 'retry' : 'fail';
}
