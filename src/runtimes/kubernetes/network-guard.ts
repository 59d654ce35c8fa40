/**
 * Tests that the cluster enforces network policies. Many network plugins (CNIs) ignore them, and most apply a
 * policy only after its pod has started. There are two tests, and both try to connect to the target pod, which
 * listens for connections and has no policy.
 *
 * 1. A canary, which is a short-lived pod under a task's policy, shows that this cluster enforces policies at all.
 * 2. Each task's pod must show that its own policy is in force, before it runs anything.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { CofferdamError } from '../../primitives/errors.ts';
import { formatDuration } from '../../primitives/units.ts';
import { retryUntil } from '../../resilience/retry-until.ts';
import { abortable } from '../../resilience/wait.ts';
import type { Init } from '../shared/init/init.ts';
import { BOX_LABEL, type PodNames } from './names.ts';
import type { Namespace } from './namespace.ts';
import { type AllowedTraffic, allowsTrafficFor, peerOf } from './network-policy.ts';
import type { PodStartPlan, Pods } from './pods.ts';
import {
  canConnect,
  PROBE_PORTS,
  type ProbePod,
  removeProbePod,
  startProbePod,
  type TargetPod,
} from './probe-pods.ts';
import { clusterRetries } from './retries.ts';

const DIAL_INTERVAL_MS = 100;
const KUBELET_PORT = 10_250;

/** The cluster would not isolate untrusted work. */
export class UnsafeClusterError extends CofferdamError {
  constructor(why: string) {
    super('unavailable', `Untrusted work is refused: ${why}`);
  }
}

export interface NetworkGuardSettings {
  /** How long a policy may take to come into force, in milliseconds. */
  policyTimeout: number;
  /** Whether the operator accepts that a pod can reach its node or the API server. */
  acceptOpenNode: boolean;
  /** How long an outage of the cluster is waited out, in milliseconds. */
  patience: number;
}

export class NetworkGuard {
  readonly #namespace: Namespace;
  readonly #pods: Pods;
  readonly #targetPod: TargetPod;
  readonly #settings: NetworkGuardSettings;

  constructor(namespace: Namespace, pods: Pods, targetPod: TargetPod, settings: NetworkGuardSettings) {
    this.#namespace = namespace;
    this.#pods = pods;
    this.#targetPod = targetPod;
    this.#settings = settings;
  }

  /** Resolves once the pod cannot reach the target pod, and the target pod has then been seen to be up. */
  async waitUntilIsolated(init: Init, names: PodNames, signal: AbortSignal): Promise<void> {
    const retries = clusterRetries(this.#settings.patience, signal);
    await retryUntil(() => this.#throwIfOtherPolicyApplies(names, signal), retries);
    const testAgainstTarget = async () => {
      const targetPod = await this.#targetPod.current().ready;
      await this.#waitUntilBlocked(init, targetPod, 'a pod still reached another', signal);
    };
    await retryUntil(testAgainstTarget, {
      ...retries,
      shouldRetry: (error) => error instanceof TargetPodDown,
    });
  }

  /** Runs a canary under the widest policy that a task can get, and resolves with a sentence on what it found. */
  async runCanary(
    plan: PodStartPlan & { allowedTraffic: AllowedTraffic },
    signal: AbortSignal,
  ): Promise<string> {
    await this.#throwIfOtherPolicyApplies(plan.names, signal);
    const { names, ready } = this.#targetPod.current();
    // Leave one port open between the two pods, to show that only the policy blocks the other port.
    const control = { peer: peerOf(names), port: PROBE_PORTS.control };
    const { ingress, egress } = plan.allowedTraffic;
    const allowedTraffic = { ingress: [...ingress, control], egress: [...egress, control] };
    const canary = await startProbePod(this.#pods, { ...plan, allowedTraffic }, signal);
    try {
      const targetPod = await abortable(ready, signal);
      return await abortable(this.#testCanary(canary, targetPod, signal), signal);
    } finally {
      await removeProbePod(this.#pods, canary);
    }
  }

  async #testCanary(canary: ProbePod, targetPod: ProbePod, signal: AbortSignal): Promise<string> {
    for (const [from, to, symptom] of [
      [canary, targetPod, 'a canary still reached another pod'],
      [targetPod, canary, 'a canary could still be reached'],
    ] as const) {
      if (!(await this.#passesInTime(() => canConnect(from.init, to.addresses, PROBE_PORTS.control), signal)))
        throw new Error(
          'A canary and another pod cannot connect even where a policy lets them, which proves nothing.',
        );
      await this.#waitUntilBlocked(from.init, to, symptom, signal);
    }

    const [host, port] = await Promise.all(
      ['HOST', 'PORT'].map((part) => canary.init.getEnv(`KUBERNETES_SERVICE_${part}`)),
    );
    const reachable = [];
    if (await canConnect(canary.init, [String(canary.node)], KUBELET_PORT)) reachable.push('its node');
    if (await canConnect(canary.init, [String(host)], Number(port))) reachable.push('the API server');
    if (reachable.length === 0) return 'a canary is cut off from other pods, its node and the API server';
    const finding = `a canary is cut off from other pods, but reaches ${reachable.join(' and ')}`;
    if (this.#settings.acceptOpenNode) return `${finding}, which the operator accepts`;
    throw new UnsafeClusterError(
      `${finding}. Put any public addresses of theirs in COFFERDAM_EGRESS_DENY, or close them in the CNI, or ` +
        'accept this with COFFERDAM_KUBERNETES_ACCEPT_OPEN_NODE=true.',
    );
  }

  /**
   * Waits until two connections in a row are blocked, since one lost packet would look like a policy. A target that
   * is down would look the same, so the target must then be able to connect to itself.
   */
  async #waitUntilBlocked(init: Init, target: ProbePod, symptom: string, signal: AbortSignal): Promise<void> {
    const isBlocked = async () => !(await canConnect(init, target.addresses, PROBE_PORTS.closed));
    if (!(await this.#passesInTime(async () => (await isBlocked()) && isBlocked(), signal))) {
      throw new UnsafeClusterError(
        `this cluster does not enforce NetworkPolicy; ${symptom} after ` +
          `${formatDuration(this.#settings.policyTimeout)}. See "Enforcement" in docs/operations/kubernetes.md.`,
      );
    }
    if (!(await canConnect(target.init, target.addresses, PROBE_PORTS.closed).catch(() => false))) {
      target.init.close();
      throw new TargetPodDown('The pod that the network was tried against has gone, which proves nothing.');
    }
  }

  /**
   * Repeats `test` until it passes or the policy timeout is over. It returns false only if a try that began after
   * the deadline fails too, so that one slow pod cannot make the cluster look unsafe.
   */
  async #passesInTime(test: () => Promise<boolean>, signal: AbortSignal): Promise<boolean> {
    for (const deadline = performance.now() + this.#settings.policyTimeout; ; ) {
      const isLast = performance.now() > deadline;
      if (await test()) return true;
      if (isLast) return false;
      await sleep(DIAL_INTERVAL_MS, null, { signal });
    }
  }

  async #throwIfOtherPolicyApplies({ labels }: PodNames, signal: AbortSignal): Promise<void> {
    const { items } = await this.#namespace.list(
      'networkpolicies',
      { labelSelector: `!${BOX_LABEL}` },
      signal,
    );
    const other = items.find((policy) => allowsTrafficFor(policy, labels));
    if (!other) return;
    throw new UnsafeClusterError(
      `the NetworkPolicy "${other.metadata?.name}" in the namespace ${this.#namespace.name} also selects its ` +
        'pods, and policies add up. Remove it, or have it leave out the label security=high.',
    );
  }
}

class TargetPodDown extends Error {}
