import type { Policy } from '../../egress/policy.ts';
import type { EgressProxy } from '../../egress/proxy/proxy.ts';
import type { Outcome } from '../../ledger/ledger.ts';
import { withDeadline } from '../../resilience/deadline.ts';
import type { Image, ImageStore } from '../../runtimes/images/store.ts';
import { runCommand } from '../../runtimes/run-command.ts';
import type { Box, BoxRequest, Runtime } from '../../runtimes/runtime.ts';
import type { AuditNote } from '../../tasks/audit-event.ts';
import { invalid } from '../../tasks/errors.ts';
import { bytesOf, type Isolation, type Spec } from '../../tasks/spec.ts';
import type { Verdict } from '../../tasks/states.ts';
import type { Enforcement, Result } from '../../tasks/task.ts';
import { MINUTE } from '../../tasks/units.ts';
import { audited } from './audited.ts';
import { type Ceilings, checkCeilings } from './ceilings.ts';
import { commandLine } from './command-line.ts';
import { connectBox, connectNote } from './network.ts';
import { place } from './placement.ts';
import type { AttemptContext, Processor } from './processor.ts';

const DEFAULT_TIMEOUT = 5 * MINUTE;
const PROVISION = MINUTE;

/** What there is to run commands with. */
export interface Machine {
  /** From weakest to strongest. */
  runtimes: Runtime[];
  /** Rejects if the runtime cannot work here. */
  checkRuntime(runtime: Runtime): Promise<Enforcement>;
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

  async function admit(spec: Spec): Promise<Spec> {
    if (!spec.cmd && !spec.image) throw invalid([{ path: ['cmd'], message: 'is required' }]);
    checkCeilings(spec, options);
    const egress = isTrusted && !spec.egress ? undefined : machine.policy.admit(spec.egress);
    if (spec.image) {
      const images = await machine.images();
      images.admit(spec.image);
      await images.ping();
    }
    await machine.checkRuntime(place(spec, machine.runtimes, minIsolation));
    return { ...spec, egress, timeout: spec.timeout ?? Math.min(DEFAULT_TIMEOUT, options.maxTimeout) };
  }

  async function run(spec: Spec, context: AttemptContext): Promise<Outcome> {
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
      const box = await provision(runtime, request, context);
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
        return { verdict: judge(result, spec), result: whole, files, notes };
      } finally {
        // A failure here is on record, and must not cost the task its result.
        await audited((note) => notes.push(note), 'teardown', box.teardown).catch(() => {});
      }
    } finally {
      await image?.release().catch(() => {});
    }
  }

  return { admit, run };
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

function provision(
  runtime: Runtime,
  request: Omit<BoxRequest, 'name'>,
  { claim, signal, note }: AttemptContext,
): Promise<Box> {
  const name = `${claim.uid}-${claim.attempt}`;
  const start = () =>
    withDeadline(PROVISION, (limited) => runtime.provision({ ...request, name }, limited), {
      signal,
      name: 'Starting the sandbox',
      dispose: (late) => late.teardown(),
    });
  return audited(note, 'provision', start, () => ({ runtime: runtime.name, isolation: runtime.isolation }));
}

/** A lost box is our failure, and always worth another try. The rest is the task's own. */
function judge({ reason, exitCode }: Pick<Result, 'reason' | 'exitCode'>, spec: Spec): Verdict {
  if (reason === 'exited' && exitCode === 0) return 'complete';
  if (reason === 'cancelled') return 'cancel';
  return reason === 'lost' || spec.retryOnFailure ? 'retry' : 'fail';
}
