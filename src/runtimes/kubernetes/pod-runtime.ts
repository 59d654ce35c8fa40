import type { Egress, Isolation } from '../../api/spec.ts';
import type { AddressBlock } from '../../egress/blocks.ts';
import { invalid, messageOf } from '../../primitives/errors.ts';
import { MINUTE } from '../../primitives/units.ts';
import { retryUntil } from '../../resilience/retry-until.ts';
import { abortable } from '../../resilience/wait.ts';
import type { Box, BoxRequest, Runtime } from '../runtime.ts';
import { sandboxLimits } from '../shared/limits.ts';
import { compileFilter } from '../shared/seccomp/compile.ts';
import { SANDBOX_RULES } from '../shared/seccomp/rules.ts';
import type { CanaryVerdict } from './canary-verdict.ts';
import { namesOf, type PodOwner } from './names.ts';
import { type NetworkGuard, UnsafeClusterError } from './network-guard.ts';
import { allowedTrafficFor } from './network-policy.ts';
import { ENFORCEMENT, podBox } from './pod-box.ts';
import type { AttachedPod, PodStartPlan, Pods } from './pods.ts';
import type { TargetPod } from './probe-pods.ts';
import { clusterRetries } from './retries.ts';

/** The filter covers both architectures, since a node's may differ from the server's. */
const SECCOMP_FILTER = compileFilter(SANDBOX_RULES, 'x64', 'arm64');
/**
 * Commands run at a lower priority, so that two processes get the CPU first: the init, which runs the commands,
 * and the bridge, which connects the server to the init.
 */
const NICENESS = 10;
const INIT_AND_BRIDGE_PROCESSES = 2;
/** A pod's lifetime includes this margin, for finishing up after its task's timeout. */
const WIND_DOWN_MS = 5 * MINUTE;

export interface PodRuntimeSettings extends PodOwner {
  defaultImage?: string;
  /** Returns the normalised reference, or throws if the image is not allowed. */
  admitImage(reference: string): string;
  /** Returns the addresses that a pod may reach directly, or undefined if it must go through the proxy. */
  blocksFor(egress: Egress): AddressBlock[] | undefined;
  prometheusNamespace?: string;
  startTimeout: number;
  /** How long an outage of the cluster is waited out, in milliseconds. */
  patience: number;
}

interface PodRuntimeParts {
  name: string;
  isolation: Isolation;
  runtimeClass?: string;
  pods: Pods;
  /** The starts that are under way. A shutdown waits for them, since an aborted start still has to clean up. */
  starting: Set<Promise<unknown>>;
  /** Returns the plan of a typical pod of this runtime, for a dry run. */
  samplePlan(): PodStartPlan;
  /**
   * The parts that test whether a pod's NetworkPolicy is enforced (see network-guard.ts). A runtime without them
   * is for trusted work, which may use the cluster's whole network.
   */
  network?: { guard: NetworkGuard; targetPod: TargetPod; verdict: CanaryVerdict };
}

export function podRuntime(parts: PodRuntimeParts, settings: PodRuntimeSettings): Runtime {
  const { name, isolation, runtimeClass, pods, starting, samplePlan, network } = parts;
  const boxes = new Set<Box>();

  function imageFor(image?: string): string {
    const reference = image ? settings.admitImage(image) : settings.defaultImage;
    if (reference) return reference;
    throw invalid([{ path: ['image'], message: 'is required, since COFFERDAM_DEFAULT_IMAGE is not set' }]);
  }

  function planFor(
    { name: box, resources, sharesNetwork, isLive, task }: BoxRequest,
    image: string,
  ): PodStartPlan {
    const policyChecks = sharesNetwork ? undefined : network;
    const blocks = policyChecks && settings.blocksFor(task?.egress ?? 'none');
    return {
      names: namesOf(settings, box, task?.id ?? '', policyChecks !== undefined),
      image,
      resources,
      runtimeClass,
      isLive,
      env: Object.keys(task?.env ?? {}).length > 0 ? task?.env : undefined,
      hasNetwork: !policyChecks || blocks !== undefined,
      allowedTraffic: policyChecks && allowedTrafficFor(blocks, settings.prometheusNamespace),
      lifeMs: settings.startTimeout + (task?.timeout ?? 0) + settings.patience + WIND_DOWN_MS,
    };
  }

  function trackBox({ name }: BoxRequest, plan: PodStartPlan, attached: AttachedPod): Box {
    const box = podBox(name, plan, attached, pods);
    boxes.add(box);
    box.init.closed.then(() => boxes.delete(box));
    return box;
  }

  async function provision(request: BoxRequest, signal: AbortSignal): Promise<Box> {
    const plan = planFor(request, request.task?.pinned ?? imageFor(request.task?.image));
    const policyChecks = plan.allowedTraffic && network;
    if (policyChecks) {
      // Wait until the cluster has passed its network test. Retry every error, so that a task which was already
      // accepted waits for the cluster to be fixed. Start the test's target pod before the task's pod, or tasks
      // could use up the quota that it needs.
      const prepare = () =>
        policyChecks.verdict.get(signal).then(() => policyChecks.targetPod.current().ready);
      await retryUntil(prepare, { ...clusterRetries(settings.patience, signal), shouldRetry: () => true });
    }
    const box = trackBox(request, plan, await pods.start(plan, signal));
    try {
      const processes = sandboxLimits(plan.resources).limits.pids + INIT_AND_BRIDGE_PROCESSES;
      await abortable(box.init.confine({ processes, niceness: NICENESS, filter: SECCOMP_FILTER }), signal);
      await policyChecks?.guard.waitUntilIsolated(box.init, plan.names, signal);
      return box;
    } catch (error) {
      if (error instanceof UnsafeClusterError) policyChecks?.verdict.recordFailure(error);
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
    throwIfUnsafe: () => void network?.verdict.latest(),

    provision(request, signal) {
      const box = provision(request, signal).finally(() => starting.delete(box));
      starting.add(box);
      return box;
    },

    async ping(signal) {
      await abortable(pods.dryRun(samplePlan()), signal).catch((error) => {
        if (!/RuntimeClass .* not found/.test(messageOf(error))) throw error;
        throw new Error(
          `The cluster has no RuntimeClass "${runtimeClass}", so work at ${isolation} isolation is refused. ` +
            'See "Isolation" in docs/operations/kubernetes.md.',
        );
      });
      await network?.verdict.get(signal);
      return ENFORCEMENT;
    },

    async rejoin(request, fencingToken, signal) {
      const plan = planFor(request, request.task?.image ?? '');
      return trackBox(request, plan, await pods.rejoin(plan, fencingToken, signal));
    },
  };
}
