import type { Policy } from '../../egress/policy.ts';
import type { EgressProxy } from '../../egress/proxy/proxy.ts';
import type { Lane } from '../../ledger/ledger.ts';
import type { Guard } from '../../resilience/guard.ts';
import type { Image, ImageStore } from '../../runtimes/images/store.ts';
import { runCommand } from '../../runtimes/run-command.ts';
import type { Runtime } from '../../runtimes/runtime.ts';
import type { AuditNote } from '../../tasks/audit-event.ts';
import { invalid } from '../../tasks/errors.ts';
import { bytesOf, type Isolation, isAtLeast, type Spec } from '../../tasks/spec.ts';
import type { Verdict } from '../../tasks/states.ts';
import type { Enforcement, Result } from '../../tasks/task.ts';
import { MINUTE } from '../../tasks/units.ts';
import { audited } from './audited.ts';
import { type Ceilings, checkCeilings } from './ceilings.ts';
import { commandLine } from './command-line.ts';
import { connectBox, connectNote } from './network.ts';
import { place } from './placement.ts';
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
export interface Machine {
  /** From weakest to strongest. */
  runtimes: Runtime[];
  /** Rejects if the runtime cannot work here. */
  checkRuntime(runtime: Runtime): Promise<Enforcement>;
  guardOf(runtime: Runtime): Guard;
  policy: Policy;
  proxy(): Promise<EgressProxy>;
  images(): Promise<ImageStore>;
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
      images.admit(spec.image);
      await images.ping();
    }
    const runtime = place(spec, machine.runtimes, minIsolation);
    await machine.checkRuntime(runtime);
    const timeout = spec.timeout ?? Math.min(DEFAULT_TIMEOUT, options.maxTimeout);
    return {
      spec: { ...spec, egress, timeout },
      dependency: runtime.isolation,
      reserves: runtime.reserves(spec.resources ?? {}),
    };
  }

  async function run(spec: Spec, context: AttemptContext): Promise<Processed> {
    // Placed anew, since the operator may have raised the minimum while the task waited.
    const runtime = place(spec, machine.runtimes, minIsolation);
    const image = spec.image ? await pull(await machine.images(), spec.image, context) : undefined;
    const notes: AuditNote[] = [];
    try {
      const command = commandLine(spec, image?.config);
      const request = {
        resources: spec.resources ?? {},
        rootfs: image?.rootfs,
        sharesNetwork: isTrusted && !spec.egress,
      };
      const box = await provision(runtime, machine.guardOf(runtime), request, context);
      const network = spec.egress && connectBox(box, spec.egress, machine.proxy, context);
      try {
        const job = {
          ...spec,
          ...command,
          env: { ...image?.config.env, ...network?.env, ...spec.env },
          stdin: context.stdin ?? (spec.stdin ? bytesOf(spec.stdin) : undefined),
          timeout: spec.timeout ?? DEFAULT_TIMEOUT,
          maxOutput,
          maxOutputFiles,
          onOutput: context.output,
        };
        const { result, files } = await runCommand(box, job, context.signal);
        const { bytesIn = null, bytesOut = null } = (await network?.close()) ?? {};
        const usage = { ...result.usage, networkBytesIn: bytesIn, networkBytesOut: bytesOut };
        const whole = { ...result, usage, isolation: runtime.isolation, imageDigest: image?.digest };
        return {
          verdict: judge(result, spec),
          result: whole,
          files,
          notes,
          isFault: result.reason === 'lost',
        };
      } finally {
        // A failure here is on record, and must not cost the task its result.
        await audited((note) => notes.push(note), 'teardown', box.teardown).catch(() => {});
      }
    } finally {
      await image?.release().catch(() => {});
    }
  }

  function breakerFor({ dependency }: Lane) {
    const suits = ({ isolation }: Runtime) =>
      isAtLeast(isolation, dependency as Isolation) && isAtLeast(isolation, minIsolation);
    const runtime = machine.runtimes.find(suits);
    return runtime && machine.guardOf(runtime).breaker;
  }

  return { admit, run, breakerFor, probesWithTasks: false };
}

function pull(
  images: ImageStore,
  image: string,
  { claim, signal, note, progress }: AttemptContext,
): Promise<Image> {
  const acquire = () =>
    images
      .acquire(image, {
        tenant: claim.tenant,
        signal,
        onProgress: progress,
        onAudit: (record) => note(connectNote(record)),
      })
      .finally(() => progress(null));
  return audited(note, 'pull', acquire, (pulled) => ({ image, digest: pulled?.digest }));
}

/** A lost box is our failure, and always worth another try. The rest is the task's own. */
function judge({ reason, exitCode }: Pick<Result, 'reason' | 'exitCode'>, spec: Spec): Verdict {
  if (reason === 'exited' && exitCode === 0) return 'complete';
  if (reason === 'cancelled') return 'cancel';
  return reason === 'lost' || spec.retryOnFailure ? 'retry' : 'fail';
}
