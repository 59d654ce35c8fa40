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

const DEFAULT_TIMEOUT = 5 * MINUTE;

interface WorkloadOptions {
  maxTimeout: number;
  maxOutput: number;
  maxOutputFiles: number;
}

/** What `trusted` and `untrusted` tasks do in their box: run one command. */
export function workload({ maxTimeout, maxOutput, maxOutputFiles }: WorkloadOptions): BoxProgram {
  return {
    async admit(spec) {
      refuseFields(spec, ['payload']);
      if (!spec.cmd && !spec.image) throw invalid([{ path: ['cmd'], message: 'is required' }]);
      return { ...spec, timeout: spec.timeout ?? Math.min(DEFAULT_TIMEOUT, maxTimeout) };
    },

    async run(spec, { image, reattachable: lasting, ...site }, context) {
      const job = {
        ...spec,
        ...commandLine(spec, image),
        stdin: context.stdin ?? (spec.stdin ? bytesOf(spec.stdin) : undefined),
        timeout: spec.timeout ?? DEFAULT_TIMEOUT,
        maxOutput,
        maxOutputFiles,
        onOutput: context.output,
      };
      const work = { ...site, job, imageEnv: image?.env, egress: spec.egress };
      const { result, files } = await (lasting
        ? executeReattachable(work, lasting.handle, lasting.rejoin, context)
        : execute(work, context));
      return { verdict: judge(result, spec), result, files };
    },
  };
}

/** A lost box is our failure, and always worth another try. The rest is the task's own. */
function judge({ reason, exitCode }: Pick<Result, 'reason' | 'exitCode'>, spec: Spec): Verdict {
  if (reason === 'exited' && exitCode === 0) return 'complete';
  if (reason === 'cancelled') return 'cancel';
  return reason === 'lost' || spec.retryOnFailure ? 'retry' : 'fail';
}
