import type { Isolation } from '../../api/spec.ts';
import { MiB, SECOND } from '../../primitives/units.ts';
import type { Runtime } from '../runtime.ts';
import { CanaryVerdict } from './canary-verdict.ts';
import { namesOf, probeName } from './names.ts';
import type { Namespace } from './namespace.ts';
import { NetworkGuard, type NetworkGuardSettings } from './network-guard.ts';
import { allowedTrafficFor } from './network-policy.ts';
import { type PodRuntimeSettings, podRuntime } from './pod-runtime.ts';
import { type PodStartPlan, Pods, type PodsSettings } from './pods.ts';
import { TargetPod } from './probe-pods.ts';
import { PROBE_LIFETIME_MS, reap } from './reap.ts';

/**
 * Probe pods test whether the cluster enforces network policies: a canary pod, under a policy, must fail to reach
 * a target pod. They get less time to start than a task's pod, so that a caller who waits for a canary learns why
 * it did not start before the caller's own deadline. If the start was merely slow, a later canary can still pass.
 */
const PROBE_START_TIMEOUT_MS = 45 * SECOND;

interface ClusterSettings extends PodsSettings, NetworkGuardSettings, PodRuntimeSettings {
  gvisorClass: string;
  microvmClass: string;
  canaryInterval: number;
}

interface Cluster {
  /** The runtimes are ordered from the weakest isolation to the strongest. */
  runtimes: Runtime[];
  /** Returns what the runtime's last canary found. Rejects if untrusted work is refused on that runtime. */
  finding(runtime: Runtime, signal: AbortSignal): Promise<string | undefined>;
  /** Removes this server's probe pods. The pods of tasks keep running, for another server to take over. */
  close(): Promise<void>;
}

/**
 * Makes the runtimes of one namespace: one of plain pods for trusted work, and one for each isolation level whose
 * pods get a NetworkPolicy.
 */
export function openCluster(namespace: Namespace, settings: ClusterSettings): Cluster {
  const { installation, initImage } = settings;
  const closing = new AbortController();
  const pods = new Pods(namespace, settings);
  const probePlan = (
    title: string,
    { hasNetworkPolicy }: { hasNetworkPolicy: boolean },
    runtimeClass?: string,
  ): PodStartPlan => ({
    names: namesOf(settings, probeName(), title, hasNetworkPolicy),
    image: initImage,
    resources: { memory: 32 * MiB, cpus: runtimeClass ? 1 : 0.2 },
    runtimeClass,
    hasNetwork: false,
    lifeMs: PROBE_LIFETIME_MS,
    startTimeoutMs: PROBE_START_TIMEOUT_MS,
  });
  const targetPod = new TargetPod(
    pods,
    () => probePlan('beacon', { hasNetworkPolicy: false }),
    closing.signal,
  );
  const guard = new NetworkGuard(namespace, pods, targetPod, settings);
  const verdicts = new Map<Runtime, CanaryVerdict>();
  const starting = new Set<Promise<unknown>>();

  function runtimeWithNetworkPolicy(name: string, isolation: Isolation, runtimeClass?: string): Runtime {
    const allowedTraffic = allowedTrafficFor(settings.blocksFor('public'), settings.prometheusNamespace);
    const plan = () => ({ ...probePlan('canary', { hasNetworkPolicy: true }, runtimeClass), allowedTraffic });
    const verdict = new CanaryVerdict(() => guard.runCanary(plan(), closing.signal), settings.canaryInterval);
    const network = { guard, targetPod, verdict };
    const runtime = podRuntime(
      { name, isolation, runtimeClass, pods, starting, samplePlan: plan, network },
      settings,
    );
    verdicts.set(runtime, verdict);
    return runtime;
  }

  const samplePlan = () => probePlan('sample', { hasNetworkPolicy: false });
  const plain = podRuntime({ name: 'pod', isolation: 'container', pods, starting, samplePlan }, settings);
  return {
    runtimes: [
      { ...plain, tidy: (isWanted) => reap(namespace, installation, isWanted) },
      runtimeWithNetworkPolicy('secure-pod', 'container'),
      runtimeWithNetworkPolicy('gvisor-pod', 'gvisor', settings.gvisorClass),
      runtimeWithNetworkPolicy('microvm-pod', 'microvm', settings.microvmClass),
    ],
    finding: async (runtime, signal) => verdicts.get(runtime)?.get(signal),
    async close() {
      closing.abort(new Error('Cofferdam is shutting down.'));
      await Promise.allSettled([
        targetPod.close(),
        ...starting,
        ...[...verdicts.values()].map((verdict) => verdict.settled()),
      ]);
      await pods.close();
      namespace.api.close();
    },
  };
}
