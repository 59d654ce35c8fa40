import type { AuditNote } from '../../api/audit-event.ts';
import { type Isolation, isAtLeast, type Spec } from '../../api/spec.ts';
import type { Enforcement, Result, Snapshot } from '../../api/task.ts';
import type { Policy } from '../../egress/policy.ts';
import type { EgressProxy } from '../../egress/proxy/proxy.ts';
import type { Lane } from '../../ledger/ledger.ts';
import { DAY } from '../../primitives/units.ts';
import type { Guard } from '../../resilience/guard.ts';
import type { Box, Runtime } from '../../runtimes/runtime.ts';
import type { AdmittedSpec, AttemptContext, Processor, ProcessorOutcome } from '../processor.ts';
import { audited } from './audited.ts';
import { type Ceilings, checkCeilings } from './ceilings.ts';
import { fetchImage, type ImageSources, type TaskImage } from './image.ts';
import { place, weakestFor } from './placement.ts';
import { provision, type WarmBoxes } from './provision.ts';

/** A pod must be given some end, even where its task has no timeout. */
const LONGEST_LIFE = 24 * DAY;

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
interface AdoptionHandle extends Pick<TaskImage, 'config'> {
  runtime: string;
}

/** One attempt's way to its box. */
export interface BoxAccess {
  image?: TaskImage['config'];
  proxy(): Promise<EgressProxy>;
  provision(): Promise<Box>;
  /** Never rejects. */
  teardown(box: Box): Promise<void>;
  /** Where the box outlives our connection to it: what to `keep` for an adopter, and how to connect anew. */
  reattachable?: { handle: string; rejoin(turn: number, signal: AbortSignal): Promise<Box> };
}

export interface BoxOutcome extends Pick<ProcessorOutcome, 'verdict' | 'files'> {
  result: Omit<Result, 'isolation'>;
}

/** What one type of task does in its box. */
export interface BoxProgram {
  /** Refuses what it cannot do, and fills in its defaults. */
  admit(spec: Spec): Promise<Spec>;
  run(spec: Spec, site: BoxAccess, context: AttemptContext): Promise<BoxOutcome>;
}

interface BoxOptions extends Ceilings {
  /** Trusted work has the host's network, unless it names an egress policy. */
  isTrusted: boolean;
  minIsolation: Isolation;
  /** For a live sandbox, whose variables go with each of its commands. */
  isLive?: boolean;
  /** If given, a task reserves only this much of its memory limit, and no CPU. */
  share?: number;
  warm: WarmBoxes;
}

/** All that the types which run in a box have in common: policy, placement, the image, and the box's life. */
export function commandProcessor(machine: Machine, options: BoxOptions, performer: BoxProgram): Processor {
  const { isTrusted, minIsolation, isLive, share, warm } = options;
  const sources = isLive ? { images: machine.images } : machine;

  function reservesOn(runtime: Runtime, { resources = {} }: Spec) {
    const whole = runtime.reserves(resources);
    return share === undefined ? whole : { memory: Math.round((whole.memory ?? 0) * share), cpus: 0 };
  }

  async function admit(given: Spec): Promise<AdmittedSpec> {
    const spec = await performer.admit(given);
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
    return { spec: { ...spec, egress }, dependency: runtime.isolation, reserves: reservesOn(runtime, spec) };
  }

  async function checkPolicy({ resources, timeoutMs, egress, image }: Snapshot): Promise<void> {
    checkCeilings({ resources, timeout: timeoutMs }, options);
    if (egress) machine.policy.admit(egress);
    if (image) (await machine.images())?.admit(image);
  }

  async function run(spec: Spec, context: AttemptContext): Promise<ProcessorOutcome> {
    const { claim } = context;
    const adopted = claim.resume && (JSON.parse(claim.resume.handle) as AdoptionHandle);
    // Placed anew, since the operator may have raised the minimum while the task waited.
    const runtime = adopted ? named(adopted.runtime) : place(spec, machine.runtimes, minIsolation);
    const image: TaskImage = adopted ? { config: adopted.config } : await fetchImage(sources, spec, context);
    const notes: AuditNote[] = [];
    const { egress, timeout = LONGEST_LIFE } = spec;
    const env = isLive ? undefined : spec.env;
    const request = {
      name: `${claim.uid}-${claim.attempt}`,
      resources: spec.resources ?? {},
      rootfs: image.rootfs,
      sharesNetwork: isTrusted && !egress,
      isLive,
      task: { id: claim.id, image: spec.image, pinned: image.pinned, env, egress, timeout },
    };
    const site: BoxAccess = {
      image: image.config,
      proxy: machine.proxy,
      provision: () => provision(runtime, { guard: machine.guardOf(runtime), warm }, request, context),
      // A failure here is on record, and must not cost the task its result.
      teardown: (box) => audited((note) => notes.push(note), 'teardown', box.teardown).catch(() => {}),
      reattachable: runtime.rejoin && {
        handle: JSON.stringify({ runtime: runtime.name, config: image.config } satisfies AdoptionHandle),
        rejoin: runtime.rejoin.bind(runtime, request),
      },
    };
    try {
      const { verdict, result, files } = await performer.run(spec, site, context);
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

  const reserves = (spec: Spec) => reservesOn(place(spec, machine.runtimes, minIsolation), spec);
  return { admit, checkPolicy, run, reserves, breakerFor, probesWithTasks: false };
}
