import type { Egress, Isolation } from '../../api/spec.ts';
import type { AddressBlock } from '../../egress/blocks.ts';
import { invalid, messageOf } from '../../primitives/errors.ts';
import { MINUTE } from '../../primitives/units.ts';
import { abortable } from '../../resilience/wait.ts';
import type { Box, BoxRequest, Runtime } from '../runtime.ts';
import { sandboxLimits } from '../shared/limits.ts';
import { compileFilter } from '../shared/seccomp/compile.ts';
import { SANDBOX_RULES } from '../shared/seccomp/rules.ts';
import type { Beacon } from './beacon.ts';
import { namesOf, type PodOwner } from './names.ts';
import { type NetworkGuard, Unsafe } from './network-guard.ts';
import { openingsFor } from './network-policy.ts';
import { patience, patiently } from './patiently.ts';
import { ENFORCEMENT, podBox } from './pod-box.ts';
import type { Attached, Plan, Pods } from './pods.ts';
import type { Proof } from './proof.ts';

/** A node's architecture need not be ours. */
const FILTER = compileFilter(SANDBOX_RULES, 'x64', 'arm64');
/** So that the init and its bridge get the CPU ahead of a busy workload. */
const NICENESS = 10;
const OUR_PROCESSES = 2;
const WINDING_DOWN = 5 * MINUTE;

export interface RuntimeSettings extends PodOwner {
  defaultImage?: string;
  /** Gives the normalised reference, or throws if it is not allowed. */
  admitImage(reference: string): string;
  /** Undefined where a task's connections must go through the proxy. */
  blocksFor(egress: Egress): AddressBlock[] | undefined;
  prometheusNamespace?: string;
  startTimeout: number;
  patience: number;
}

interface Parts {
  name: string;
  isolation: Isolation;
  runtimeClass?: string;
  pods: Pods;
  /** A start that was aborted still has to clear up, which a shutdown waits for. */
  starting: Set<Promise<unknown>>;
  /** A pod such as this runtime makes. */
  sample(): Plan;
  /** Without it, the runtime is for work that may use the cluster's whole network. */
  network?: { guard: NetworkGuard; beacon: Beacon; proof: Proof };
}

export function podRuntime(parts: Parts, settings: RuntimeSettings): Runtime {
  const { name, isolation, runtimeClass, pods, starting, sample, network } = parts;
  const boxes = new Set<Box>();

  function imageFor(image?: string): string {
    const reference = image ? settings.admitImage(image) : settings.defaultImage;
    if (reference) return reference;
    throw invalid([{ path: ['image'], message: 'is required, since COFFERDAM_DEFAULT_IMAGE is not set' }]);
  }

  function planFor({ name: box, resources, sharesNetwork, isLive, task }: BoxRequest, image: string): Plan {
    const guard = sharesNetwork ? undefined : network;
    const blocks = guard && settings.blocksFor(task?.egress ?? 'none');
    return {
      names: namesOf(settings, box, task?.id ?? '', guard !== undefined),
      image,
      resources,
      runtimeClass,
      isLive,
      env: Object.keys(task?.env ?? {}).length > 0 ? task?.env : undefined,
      hasNetwork: !guard || blocks !== undefined,
      openings: guard && openingsFor(blocks, settings.prometheusNamespace),
      lifeMs: settings.startTimeout + (task?.timeout ?? 0) + settings.patience + WINDING_DOWN,
    };
  }

  function hold({ name }: BoxRequest, plan: Plan, attached: Attached): Box {
    const box = podBox(name, plan, attached, pods);
    boxes.add(box);
    box.init.closed.then(() => boxes.delete(box));
    return box;
  }

  async function provision(request: BoxRequest, signal: AbortSignal): Promise<Box> {
    const plan = planFor(request, request.task?.pinned ?? imageFor(request.task?.image));
    const guarding = plan.openings && network;
    if (guarding) {
      // A task that was accepted waits for the cluster to be mended. And the beacon needs quota before it does.
      const prepare = () => guarding.proof.get(signal).then(() => guarding.beacon.current().opening);
      await patiently(patience(settings.patience, signal), prepare, () => true);
    }
    const box = hold(request, plan, await pods.start(plan, signal));
    try {
      const processes = sandboxLimits(plan.resources).limits.pids + OUR_PROCESSES;
      await abortable(box.init.confine({ processes, niceness: NICENESS, filter: FILTER }), signal);
      await guarding?.guard.gate(box.init, plan.names, signal);
      return box;
    } catch (error) {
      if (error instanceof Unsafe) guarding?.proof.refute(error);
      await box.teardown().catch(() => {});
      throw error;
    }
  }

  return {
    name,
    isolation,
    capabilities: network ? ['egress', 'disk', 'image'] : ['disk', 'image'],
    reserves: () => ({ memory: 0, cpus: 0 }),
    list: async () => [...boxes],
    tidy: async () => {},
    admit: ({ image }) => void imageFor(image),
    vouch: () => void network?.proof.latest(),

    provision(request, signal) {
      const box = provision(request, signal).finally(() => starting.delete(box));
      starting.add(box);
      return box;
    },

    async ping(signal) {
      await abortable(pods.rehearse(sample()), signal).catch((error) => {
        if (!/RuntimeClass .* not found/.test(messageOf(error))) throw error;
        throw new Error(
          `The cluster has no RuntimeClass "${runtimeClass}", so work at ${isolation} isolation is refused. ` +
            'See "Isolation" in docs/kubernetes.md.',
        );
      });
      await network?.proof.get(signal);
      return ENFORCEMENT;
    },

    async rejoin(request, turn, signal) {
      const plan = planFor(request, request.task?.image ?? '');
      return hold(request, plan, await pods.rejoin(plan, turn, signal));
    },
  };
}
