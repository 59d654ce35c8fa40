import type { Policy } from '../../egress/policy.ts';
import type { EgressProxy } from '../../egress/proxy/proxy.ts';
import type { Lane } from '../../ledger/ledger.ts';
import type { Guard } from '../../resilience/guard.ts';
import type { Box, Runtime } from '../../runtimes/runtime.ts';
import type { AuditNote } from '../../tasks/audit-event.ts';
import { invalid } from '../../tasks/errors.ts';
import { bytesOf, type Isolation, isAtLeast, type Spec } from '../../tasks/spec.ts';
import type { Verdict } from '../../tasks/states.ts';
import type { Enforcement, Result } from '../../tasks/task.ts';
import { MINUTE } from '../../tasks/units.ts';
import { audited } from './audited.ts';
import { type Ceilings, checkCeilings } from './ceilings.ts';
import { commandLine } from './command-line.ts';
import { execute } from './execute.ts';
import { executeLasting } from './execute-lasting.ts';
import { fetchImage, type ImageSources, type TaskImage } from './image.ts';
import { place, weakestFor } from './placement.ts';
import {
  type Admitted,
  type AttemptContext,
  type Processed,
  type Processor,
  refuseFields,
} from './processor.ts';
import { provision } from './provision.ts';

const DEFAULT_TIMEOUT = 5 * MINUTE;

/** What there is to run commands with. */
export interface Machine extends ImageSources {
  /** From weakest to strongest. */
  runtimes: Runtime[];
  /** Rejects if the runtime cannot work here. */
  checkRuntime(runtime: Runtime): Promise<Enforcement>;
  guardOf(runtime: Runtime): Guard;
  policy: Policy;
  proxy(): Promise<EgressProxy>;
}

/** What an adopter needs besides the spec. */
interface Handle extends Pick<TaskImage, 'config'> {
  runtime: string;
}

export interface WorkloadOptions extends Ceilings {
  /** Trusted work has the host's network, unless it names an egress policy. */
  isTrusted: boolean;
  minIsolation: Isolation;
  maxOutput: number;
  maxOutputFiles: number;
}

/** The processor of `trusted` and `untrusted`: runs a command on a runtime. */
export function workloadProcessor(machine: Machine, options: WorkloadOptions): Processor {
  const { isTrusted, minIsolation, maxOutput, maxOutputFiles } = options;

  async function admit(spec: Spec): Promise<Admitted> {
    refuseFields(spec, ['payload']);
    if (!spec.cmd && !spec.image) throw invalid([{ path: ['cmd'], message: 'is required' }]);
    checkCeilings(spec, options);
    const egress = isTrusted && !spec.egress ? undefined : machine.policy.admit(spec.egress);
    if (spec.image) {
      const images = await machine.images();
      images?.admit(spec.image);
      await images?.ping();
    }
    const runtime = place({ ...spec, egress }, machine.runtimes, minIsolation);
    runtime.admit?.(spec);
    await machine.checkRuntime(runtime);
    const timeout = spec.timeout ?? Math.min(DEFAULT_TIMEOUT, options.maxTimeout);
    return {
      spec: { ...spec, egress, timeout },
      dependency: runtime.isolation,
      reserves: runtime.reserves(spec.resources ?? {}),
    };
  }

  async function run(spec: Spec, context: AttemptContext): Promise<Processed> {
    const { claim } = context;
    const adopted = claim.resume && (JSON.parse(claim.resume.handle) as Handle);
    // Placed anew, since the operator may have raised the minimum while the task waited.
    const runtime = adopted ? named(adopted.runtime) : place(spec, machine.runtimes, minIsolation);
    const image: TaskImage = adopted ? { config: adopted.config } : await fetchImage(machine, spec, context);
    const notes: AuditNote[] = [];
    try {
      const { env, egress, timeout = DEFAULT_TIMEOUT } = spec;
      const request = {
        name: `${claim.uid}-${claim.attempt}`,
        resources: spec.resources ?? {},
        rootfs: image.rootfs,
        sharesNetwork: isTrusted && !egress,
        task: { id: claim.id, image: spec.image, pinned: image.pinned, env, egress, timeout },
      };
      const work = {
        job: {
          ...spec,
          ...commandLine(spec, image.config),
          stdin: context.stdin ?? (spec.stdin ? bytesOf(spec.stdin) : undefined),
          timeout,
          maxOutput,
          maxOutputFiles,
          onOutput: context.output,
        },
        imageEnv: image.config?.env,
        egress,
        proxy: machine.proxy,
        provision: () => provision(runtime, machine.guardOf(runtime), request, context),
        // A failure here is on record, and must not cost the task its result.
        teardown: (box: Box) => audited((note) => notes.push(note), 'teardown', box.teardown).catch(() => {}),
      };
      const handle = JSON.stringify({ runtime: runtime.name, config: image.config } satisfies Handle);
      const { result, files } = await (runtime.rejoin
        ? executeLasting(work, handle, runtime.rejoin.bind(runtime, request), context)
        : execute(work, context));
      return {
        verdict: judge(result, spec),
        result: { ...result, isolation: runtime.isolation, imageDigest: image.digest ?? result.imageDigest },
        files,
        notes,
        isFault: result.reason === 'lost',
      };
    } finally {
      await image.release?.().catch(() => {});
    }
  }

  function named(name: string): Runtime {
    const runtime = machine.runtimes.find((candidate) => candidate.name === name);
    if (!runtime) throw new Error(`The attempt began on the runtime ${name}, which this worker lacks.`);
    return runtime;
  }

  function breakerFor({ dependency }: Lane) {
    const isolation = isAtLeast(minIsolation, dependency as Isolation)
      ? minIsolation
      : (dependency as Isolation);
    const runtime = weakestFor(machine.runtimes, isolation, isTrusted);
    return runtime && machine.guardOf(runtime).breaker;
  }

  const reserves = (spec: Spec) => place(spec, machine.runtimes, minIsolation).reserves(spec.resources ?? {});
  return { admit, run, reserves, breakerFor, probesWithTasks: false };
}

/** A lost box is our failure, and always worth another try. The rest is the task's own. */
function judge({ reason, exitCode }: Pick<Result, 'reason' | 'exitCode'>, spec: Spec): Verdict {
  if (reason === 'exited' && exitCode === 0) return 'complete';
  if (reason === 'cancelled') return 'cancel';
  return reason === 'lost' || spec.retryOnFailure ? 'retry' : 'fail';
}
