import type { V1Pod } from '@kubernetes/client-node';
import { messageOf } from '../../primitives/errors.ts';
import { formatDuration, SECOND } from '../../primitives/units.ts';
import { withDeadline } from '../../resilience/deadline.ts';
import { DeadlineError } from '../../resilience/errors.ts';
import { type RetryUntilOptions, retryUntil } from '../../resilience/retry-until.ts';
import { BoxGone } from '../runtime.ts';
import type { Init } from '../shared/init/init.ts';
import { ApiError } from './api.ts';
import { attach } from './attach.ts';
import { type PodNames, selectorOf } from './names.ts';
import { isBusy, isDenied, type Namespace, type ResourceKind } from './namespace.ts';
import { type AllowedTraffic, policyManifest } from './network-policy.ts';
import { type PodPlan, type PodSettings, podManifest, secretManifest } from './pod-manifest.ts';
import { hasEnded, isRunning, whyGone, whyPullFailed, whyWaiting } from './pod-status.ts';
import { PodWatch } from './pod-watch.ts';
import { clusterRetries } from './retries.ts';

const STOP_TIMEOUT_MS = 30 * SECOND;
/**
 * The server attaches to a pod through a bridge process inside it, which a task's command can kill each time that
 * it starts. This limit stops a task from keeping its pod alive that way.
 */
const MAX_FAILED_ATTACHES = 8;

export interface PodsSettings extends PodSettings {
  installation: string;
  startTimeout: number;
  watchTimeout: number;
  /** How long an outage of the cluster is waited out, in milliseconds. */
  patience: number;
}

export interface PodStartPlan extends PodPlan {
  /** If this is set, the pod gets a NetworkPolicy that allows only this traffic. */
  allowedTraffic?: AllowedTraffic;
  /** Gives the pod less time to start than the `startTimeout` setting does. */
  startTimeoutMs?: number;
}

export interface AttachedPod {
  pod: V1Pod;
  init: Init;
}

/**
 * Starts, reconnects to and removes pods, with their NetworkPolicies and Secrets. It serves both tasks and the
 * probe pods that test the network.
 */
export class Pods {
  readonly #namespace: Namespace;
  readonly #settings: PodsSettings;
  readonly #watch: PodWatch;

  constructor(namespace: Namespace, settings: PodsSettings) {
    this.#namespace = namespace;
    this.#settings = settings;
    this.#watch = new PodWatch(namespace, selectorOf(settings.installation), settings.watchTimeout);
  }

  /**
   * Asks the cluster to check the server's permissions, the namespace and the RuntimeClass, and creates nothing.
   */
  async dryRun(plan: PodStartPlan): Promise<void> {
    const manifest = podManifest(plan, this.#settings);
    await this.#namespace.create('pods', manifest, { dryRun: 'All' }).catch((error) => {
      if (!isBusy(error)) throw error;
    });
  }

  async start(plan: PodStartPlan, signal: AbortSignal): Promise<AttachedPod> {
    signal.throwIfAborted();
    try {
      const retries = clusterRetries(this.#settings.patience, signal);
      const uid = await this.#create(plan, retries);
      const [pod] = await Promise.all([
        this.#waitUntilRunning(plan, retries),
        this.#setOwner(plan, uid, retries),
      ]);
      // The first connection to a pod has the lowest fencing token, so any later one can replace it.
      const fencingToken = 0;
      const retryAttach = (error: unknown) =>
        isDenied(error)
          ? Promise.reject(error)
          : this.rejoin(plan, fencingToken, signal, this.#settings.startTimeout);
      return await attach(this.#namespace, plan.names, fencingToken, signal).then(
        (init) => ({ pod, init }),
        retryAttach,
      );
    } catch (error) {
      await this.#cleanUpFailedStart(plan).catch(() => {});
      throw error;
    }
  }

  /** Attaches to a running pod, and retries until the pod has gone or `timeoutMs` has passed. */
  async rejoin(
    plan: PodStartPlan,
    fencingToken: number,
    signal: AbortSignal,
    timeoutMs = this.#settings.patience,
  ): Promise<AttachedPod> {
    let failedAttaches = 0;
    const tryOnce = async () => {
      const pod = await this.#namespace.get('pods', plan.names.pod, signal);
      const gone = whyGone(pod, plan.resources);
      if (gone || !pod) throw gone;
      const init = await attach(this.#namespace, plan.names, fencingToken, signal).catch((error) => {
        if (!(error instanceof ApiError)) failedAttaches++;
        throw error;
      });
      return { pod, init };
    };
    const shouldRetry = (error: unknown) =>
      !(error instanceof BoxGone) && failedAttaches < MAX_FAILED_ATTACHES;
    return retryUntil(tryOnce, { ...clusterRetries(timeoutMs, signal), shouldRetry }).catch((error) => {
      if (error instanceof BoxGone || signal.aborted) throw error;
      throw new BoxGone('lost', `The pod could not be reached: ${messageOf(error)}`);
    });
  }

  /** Deletes the pod. The cluster removes the pod's policy and Secret once the pod has gone. */
  async remove({ pod }: PodNames, { untilStopped = false } = {}): Promise<void> {
    if (!untilStopped) {
      await this.#namespace.delete('pods', pod);
      return;
    }
    const stop = async (signal: AbortSignal) => {
      const stopped = this.#watch.until(pod, hasEnded, signal);
      stopped.catch(() => {});
      if (await this.#namespace.delete('pods', pod)) await stopped;
    };
    const finished = new AbortController();
    await withDeadline(STOP_TIMEOUT_MS, (signal) => stop(AbortSignal.any([signal, finished.signal])), {
      name: `Stopping the pod ${pod}`,
    }).finally(() => finished.abort());
  }

  close(): Promise<void> {
    return this.#watch.close();
  }

  /** Creates the pod last, so that it never runs without its policy. Returns the pod's uid. */
  async #create(plan: PodStartPlan, retries: RetryUntilOptions): Promise<string> {
    const { names, allowedTraffic, env } = plan;
    let latestCall: Promise<unknown> = Promise.resolve();
    // After an abort, wait for the call that is under way, or its object might appear just after the clean-up.
    const create: Namespace['create'] = (...args) =>
      retryUntil(() => {
        const call = this.#namespace.create(...args);
        latestCall = call;
        return call;
      }, retries).finally(() => latestCall.catch(() => {}));
    if (allowedTraffic) await create('networkpolicies', policyManifest(names, allowedTraffic));
    if (env) await create('secrets', secretManifest(names, env));
    const pod =
      (await create('pods', podManifest(plan, this.#settings))) ??
      (await retryUntil(() => this.#namespace.get('pods', names.pod, retries.signal), retries));
    if (!pod?.metadata?.uid) throw whyGone(undefined, plan.resources);
    return pod.metadata.uid;
  }

  /** Makes the pod the owner of its policy and its Secret, so that the cluster removes them after it. */
  async #setOwner(plan: PodStartPlan, uid: string, retries: RetryUntilOptions): Promise<void> {
    const metadata = { ownerReferences: [{ apiVersion: 'v1', kind: 'Pod', name: plan.names.pod, uid }] };
    for (const [kind, name] of dependentObjects(plan))
      await retryUntil(() => this.#namespace.patch(kind, name, { metadata }, retries.signal), retries);
  }

  async #waitUntilRunning(
    { names, resources, startTimeoutMs }: PodStartPlan,
    retries: RetryUntilOptions,
  ): Promise<V1Pod> {
    const startTimeout = Math.min(this.#settings.startTimeout, startTimeoutMs ?? Infinity);
    const { signal } = retries;
    const startFailure = (pod?: V1Pod) => whyGone(pod, resources) ?? (pod && whyPullFailed(pod));
    const isSettled = (pod: V1Pod) => isRunning(pod) || startFailure(pod) !== undefined;
    const watch = (deadlineSignal: AbortSignal) => this.#watch.until(names.pod, isSettled, deadlineSignal);
    const pod = await withDeadline(startTimeout, watch, { signal }).catch((error) => {
      if (!(error instanceof DeadlineError)) throw error;
      // The watch may have missed the start, so the pod is read directly.
      return retryUntil(() => this.#namespace.get('pods', names.pod, signal), retries);
    });
    if (!pod || startFailure(pod)) throw startFailure(pod);
    if (isRunning(pod)) return pod;
    const cause =
      whyWaiting(pod) ?? (await this.#lastWarning(names, signal)) ?? 'the cluster gives no reason';
    throw new Error(`The pod did not start within ${formatDuration(startTimeout)} (${cause})`);
  }

  async #lastWarning({ pod }: PodNames, signal?: AbortSignal): Promise<string | undefined> {
    const fieldSelector = `involvedObject.name=${pod},type=Warning`;
    const events = await this.#namespace.list('events', { fieldSelector }, signal).catch(() => undefined);
    const last = events?.items.at(-1);
    return last && `${last.reason}: ${last.message}`;
  }

  /**
   * Cleans up a failed start. The pod may not own its policy and Secret yet, so they are deleted here. No command
   * has run in the pod, so it is safe for the policy to go before the pod has stopped.
   */
  async #cleanUpFailedStart(plan: PodStartPlan): Promise<void> {
    await this.remove(plan.names);
    for (const [kind, name] of dependentObjects(plan)) await this.#namespace.delete(kind, name);
  }
}

function* dependentObjects({ names, allowedTraffic, env }: PodStartPlan): Generator<[ResourceKind, string]> {
  if (allowedTraffic) yield ['networkpolicies', names.policy];
  if (env) yield ['secrets', names.secret];
}
