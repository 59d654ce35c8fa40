import type { AuditNote } from '../../api/audit-event.ts';
import { type Isolation, isAtLeast, type Spec } from '../../api/spec.ts';
import type { Enforcement, Result, SpecSnapshot } from '../../api/task.ts';
import type { Policy } from '../../egress/policy.ts';
import type { EgressProxy } from '../../egress/proxy/proxy.ts';
import type { Lane } from '../../ledger/ledger.ts';
import { DAY } from '../../primitives/units.ts';
import type { Guard } from '../../resilience/guard.ts';
import type { Box, Runtime } from '../../runtimes/runtime.ts';
import type { AdmittedSpec, AttemptContext, Processor, ProcessorOutcome } from '../processor.ts';
import { runAudited } from './audited.ts';
import { type Ceilings, checkCeilings } from './ceilings.ts';
import { fetchImage, type ImageSources, type TaskImage } from './image.ts';
import { chooseRuntime, weakestRuntimeFor } from './placement.ts';
import { provision, type WarmBoxes } from './provision.ts';

/** A pod needs a deadline even if its task has no timeout. */
const MAX_BOX_LIFETIME_MS = 24 * DAY;

/** The runtimes, images and network with which this process runs commands. */
export interface Machine extends ImageSources {
  /** The runtimes, ordered from the weakest isolation to the strongest. */
  runtimes: Runtime[];
  /** Rejects if the runtime cannot work here. */
  checkRuntime(runtime: Runtime): Promise<Enforcement>;
  /** Returns the guard (a circuit breaker, a deadline and a concurrency limit) for calls to the runtime. */
  guardOf(runtime: Runtime): Guard;
  policy: Policy;
  proxy(): Promise<EgressProxy>;
}

/**
 * What an adopter needs besides the spec. An adopter is a worker that takes over a running box from another
 * worker, as execute-reattachable.ts explains.
 */
interface AdoptionHandle extends Pick<TaskImage, 'config'> {
  runtime: string;
}

/** What is needed to reconnect to a box that outlives its connection. */
export interface Reattachment {
  /** What to store in the ledger for an adopter. */
  handle: string;
  /**
   * Connects to the box again. `adoption` goes up with each takeover, and any worker with a lower number is shut
   * out.
   */
  rejoin(adoption: number, signal: AbortSignal): Promise<Box>;
}

/** The functions with which one attempt starts, reaches and removes its box. */
export interface BoxAccess {
  image?: TaskImage['config'];
  proxy(): Promise<EgressProxy>;
  provision(): Promise<Box>;
  /** Removes the box, and never rejects. A box that `isEmpty` of commands may be removed in the background. */
  teardown(box: Box, isEmpty?: boolean): Promise<void>;
  /** This is set only if the runtime's boxes outlive their connection. */
  reattachable?: Reattachment;
}

export interface BoxOutcome extends Pick<ProcessorOutcome, 'verdict' | 'files'> {
  result: Omit<Result, 'isolation'>;
}

/** What one type of task does in its box. */
export interface BoxProgram {
  /** Refuses a spec that this type cannot run, and fills in the type's defaults. */
  admit(spec: Spec): Promise<Spec>;
  run(spec: Spec, access: BoxAccess, context: AttemptContext): Promise<BoxOutcome>;
}

interface BoxOptions extends Ceilings {
  /** Trusted work shares the host's network, unless it names an egress policy. */
  isTrusted: boolean;
  minIsolation: Isolation;
  /** True for live sandboxes, whose variables are passed with each command instead of being set on the box. */
  isLive?: boolean;
  /** If this is set, a task reserves only this fraction of its memory limit, and no CPU. */
  share?: number;
  warm: WarmBoxes;
}

/**
 * Creates the processor of a type that runs in a box. It handles what all such types share: the policy, the choice
 * of runtime, the image, and the box's start and removal. `program` does the rest.
 */
export function commandProcessor(machine: Machine, options: BoxOptions, program: BoxProgram): Processor {
  const { isTrusted, minIsolation, isLive, share, warm } = options;
  // A live sandbox never runs its image's own command, so it does not need `lookUp`.
  const sources = isLive ? { images: machine.images } : machine;

  function reservationOn(runtime: Runtime, { resources = {} }: Spec) {
    const fullReservation = runtime.reserves(resources);
    return share === undefined
      ? fullReservation
      : { memory: Math.round((fullReservation.memory ?? 0) * share), cpus: 0 };
  }

  async function admit(given: Spec): Promise<AdmittedSpec> {
    const spec = await program.admit(given);
    checkCeilings(spec, options);
    const egress = isTrusted && !spec.egress ? undefined : machine.policy.admit(spec.egress);
    if (spec.image) {
      const images = await machine.images();
      images?.admit(spec.image);
      await images?.ping();
    }
    const runtime = chooseRuntime({ ...spec, egress }, machine.runtimes, minIsolation);
    runtime.admit?.(spec);
    await machine.checkRuntime(runtime);
    return {
      spec: { ...spec, egress },
      dependency: runtime.isolation,
      reserves: reservationOn(runtime, spec),
    };
  }

  async function checkPolicy({ resources, timeoutMs, egress, image }: SpecSnapshot): Promise<void> {
    checkCeilings({ resources, timeout: timeoutMs }, options);
    if (egress) machine.policy.admit(egress);
    if (image) (await machine.images())?.admit(image);
  }

  async function run(spec: Spec, context: AttemptContext): Promise<ProcessorOutcome> {
    const { claim } = context;
    const adopted = claim.resume && (JSON.parse(claim.resume.handle) as AdoptionHandle);
    // The runtime is chosen again, because the operator may have raised the minimum isolation while the task
    // waited.
    const runtime = adopted
      ? runtimeNamed(adopted.runtime)
      : chooseRuntime(spec, machine.runtimes, minIsolation);
    const image: TaskImage = adopted ? { config: adopted.config } : await fetchImage(sources, spec, context);
    const notes: AuditNote[] = [];
    const { egress, timeout = MAX_BOX_LIFETIME_MS } = spec;
    const env = isLive ? undefined : spec.env;
    const request = {
      name: `${claim.uid}-${claim.attempt}`,
      resources: spec.resources ?? {},
      rootfs: image.rootfs,
      sharesNetwork: isTrusted && !egress,
      isLive,
      task: { id: claim.id, image: spec.image, pinned: image.pinned, env, egress, timeout },
    };
    const access: BoxAccess = {
      image: image.config,
      proxy: machine.proxy,
      provision: () => provision(runtime, { guard: machine.guardOf(runtime), warm }, request, context),
      // A failed teardown is audited and then ignored, so that the task keeps its result.
      teardown: (box, isEmpty) =>
        runAudited((note) => notes.push(note), 'teardown', (isEmpty && box.release) || box.teardown).catch(
          () => {},
        ),
      reattachable: runtime.rejoin && {
        handle: JSON.stringify({ runtime: runtime.name, config: image.config } satisfies AdoptionHandle),
        rejoin: runtime.rejoin.bind(runtime, request),
      },
    };
    try {
      const { verdict, result, files } = await program.run(spec, access, context);
      return {
        verdict,
        result: { ...result, isolation: runtime.isolation, imageDigest: image.digest ?? result.imageDigest },
        files,
        notes,
        isFault: result.reason === 'lost',
      };
    } finally {
      await image.release?.().catch(() => {});
    }
  }

  function runtimeNamed(name: string): Runtime {
    const runtime = machine.runtimes.find((candidate) => candidate.name === name);
    if (!runtime) throw new Error(`The attempt began on the runtime ${name}, which this worker lacks.`);
    return runtime;
  }

  /**
   * Returns the breaker of the runtime that a lane's tasks use. For these types, `dependency` is an isolation
   * level.
   */
  function breakerFor({ dependency }: Lane) {
    const isolation = isAtLeast(minIsolation, dependency as Isolation)
      ? minIsolation
      : (dependency as Isolation);
    const runtime = weakestRuntimeFor(machine.runtimes, isolation, isTrusted);
    return runtime && machine.guardOf(runtime).breaker;
  }

  const reserves = (spec: Spec) => reservationOn(chooseRuntime(spec, machine.runtimes, minIsolation), spec);
  return { admit, checkPolicy, run, reserves, breakerFor, probesWithTasks: false };
}
