import type { V1Pod } from '@kubernetes/client-node';
import { messageOf } from '../../primitives/errors.ts';
import { formatDuration, SECOND } from '../../primitives/units.ts';
import { withDeadline } from '../../resilience/deadline.ts';
import { DeadlineError } from '../../resilience/errors.ts';
import { BoxGone } from '../runtime.ts';
import type { Init } from '../shared/init/init.ts';
import { ApiError } from './api.ts';
import { attach } from './attach.ts';
import { type Names, selectorOf } from './names.ts';
import { isBusy, isDenied, type Kind, type Namespace } from './namespace.ts';
import { type Openings, policyManifest } from './network-policy.ts';
import { type Patience, patience, patiently } from './patiently.ts';
import { type PodPlan, type PodSettings, podManifest, secretManifest } from './pod-manifest.ts';
import { hasEnded, isRunning, whyGone, whyUnpulled, whyWaiting } from './pod-status.ts';
import { PodWatch } from './pod-watch.ts';

const STOP = 30 * SECOND;
/** A command can kill each bridge as it starts, and must not keep its pod by that. */
const MAX_REBUFFS = 8;

export interface PodsSettings extends PodSettings {
  installation: string;
  startTimeout: number;
  watchTimeout: number;
  patience: number;
}

export interface Plan extends PodPlan {
  /** For a pod with a NetworkPolicy. */
  openings?: Openings;
  /** If it has less time to start than a task's pod. */
  startMs?: number;
}

export interface Attached {
  pod: V1Pod;
  init: Init;
}

/** The life of a pod, with its policy and its Secret, whether it is a task's or one of our probes. */
export class Pods {
  readonly #namespace: Namespace;
  readonly #settings: PodsSettings;
  readonly #watch: PodWatch;

  constructor(namespace: Namespace, settings: PodsSettings) {
    this.#namespace = namespace;
    this.#settings = settings;
    this.#watch = new PodWatch(namespace, selectorOf(settings.installation), settings.watchTimeout);
  }

  /** Has the cluster check our rights, the namespace and the RuntimeClass, and makes nothing. */
  async rehearse(plan: Plan): Promise<void> {
    const manifest = podManifest(plan, this.#settings);
    await this.#namespace.create('pods', manifest, { dryRun: 'All' }).catch((error) => {
      if (!isBusy(error)) throw error;
    });
  }

  async start(plan: Plan, signal: AbortSignal): Promise<Attached> {
    signal.throwIfAborted();
    try {
      const waiting = patience(this.#settings.patience, signal);
      const uid = await this.#create(plan, waiting);
      const [pod] = await Promise.all([this.#started(plan, waiting), this.#own(plan, uid, waiting)]);
      const tryAgain = (error: unknown) =>
        isDenied(error) ? Promise.reject(error) : this.rejoin(plan, 0, signal, this.#settings.startTimeout);
      return await attach(this.#namespace, plan.names, 0, signal).then((init) => ({ pod, init }), tryAgain);
    } catch (error) {
      await this.#abandon(plan).catch(() => {});
      throw error;
    }
  }

  /** Tries for as long as the pod is there, and we have patience. */
  async rejoin(
    plan: Plan,
    turn: number,
    signal: AbortSignal,
    ms = this.#settings.patience,
  ): Promise<Attached> {
    let rebuffs = 0;
    const tryOnce = async () => {
      const pod = await this.#namespace.get('pods', plan.names.pod, signal);
      const gone = whyGone(pod, plan.resources);
      if (gone || !pod) throw gone;
      const init = await attach(this.#namespace, plan.names, turn, signal).catch((error) => {
        if (!(error instanceof ApiError)) rebuffs++;
        throw error;
      });
      return { pod, init };
    };
    const mayPass = (error: unknown) => !(error instanceof BoxGone) && rebuffs < MAX_REBUFFS;
    return patiently(patience(ms, signal), tryOnce, mayPass).catch((error) => {
      if (error instanceof BoxGone || signal.aborted) throw error;
      throw new BoxGone('lost', `The pod could not be reached: ${messageOf(error)}`);
    });
  }

  /** The cluster removes its policy and its Secret once the pod has gone. */
  async remove({ pod }: Names, { untilStopped = false } = {}): Promise<void> {
    if (!untilStopped) return void (await this.#namespace.delete('pods', pod));
    const stop = async (signal: AbortSignal) => {
      const stopped = this.#watch.until(pod, hasEnded, signal);
      stopped.catch(() => {});
      if (await this.#namespace.delete('pods', pod)) await stopped;
    };
    const over = new AbortController();
    await withDeadline(STOP, (signal) => stop(AbortSignal.any([signal, over.signal])), {
      name: `Stopping the pod ${pod}`,
    }).finally(() => over.abort());
  }

  close(): Promise<void> {
    return this.#watch.close();
  }

  /** In this order: with no policy there is no pod. */
  async #create(plan: Plan, waiting: Patience): Promise<string> {
    const { names, openings, env } = plan;
    let latest: Promise<unknown> = Promise.resolve();
    // A call is never broken off, or its object might be made just after we have looked for it.
    const create: Namespace['create'] = (...args) =>
      patiently(waiting, () => (latest = this.#namespace.create(...args))).finally(() =>
        latest.catch(() => {}),
      );
    if (openings) await create('networkpolicies', policyManifest(names, openings));
    if (env) await create('secrets', secretManifest(names, env));
    const pod =
      (await create('pods', podManifest(plan, this.#settings))) ??
      (await patiently(waiting, () => this.#namespace.get('pods', names.pod, waiting.signal)));
    if (!pod?.metadata?.uid) throw whyGone(undefined, plan.resources);
    return pod.metadata.uid;
  }

  async #own(plan: Plan, uid: string, waiting: Patience): Promise<void> {
    const metadata = { ownerReferences: [{ apiVersion: 'v1', kind: 'Pod', name: plan.names.pod, uid }] };
    for (const [kind, name] of belongings(plan))
      await patiently(waiting, () => this.#namespace.patch(kind, name, { metadata }, waiting.signal));
  }

  async #started({ names, resources, startMs }: Plan, waiting: Patience): Promise<V1Pod> {
    const startTimeout = Math.min(this.#settings.startTimeout, startMs ?? Infinity);
    const { signal } = waiting;
    const whyNot = (pod?: V1Pod) => whyGone(pod, resources) ?? (pod && whyUnpulled(pod));
    const isSettled = (pod: V1Pod) => isRunning(pod) || whyNot(pod) !== undefined;
    const watch = (limited: AbortSignal) => this.#watch.until(names.pod, isSettled, limited);
    const pod = await withDeadline(startTimeout, watch, { signal }).catch((error) => {
      if (!(error instanceof DeadlineError)) throw error;
      // It may only be that we could not see it start.
      return patiently(waiting, () => this.#namespace.get('pods', names.pod, signal));
    });
    if (!pod || whyNot(pod)) throw whyNot(pod);
    if (isRunning(pod)) return pod;
    const cause =
      whyWaiting(pod) ?? (await this.#lastWarning(names, signal)) ?? 'the cluster gives no reason';
    throw new Error(`The pod did not start within ${formatDuration(startTimeout)} (${cause})`);
  }

  async #lastWarning({ pod }: Names, signal?: AbortSignal): Promise<string | undefined> {
    const fieldSelector = `involvedObject.name=${pod},type=Warning`;
    const events = await this.#namespace.list('events', { fieldSelector }, signal).catch(() => undefined);
    const last = events?.items.at(-1);
    return last && `${last.reason}: ${last.message}`;
  }

  /** The pod may not own the rest yet. It has run nothing, so its policy can go before it does. */
  async #abandon(plan: Plan): Promise<void> {
    await this.remove(plan.names);
    for (const [kind, name] of belongings(plan)) await this.#namespace.delete(kind, name);
  }
}

function* belongings({ names, openings, env }: Plan): Generator<[Kind, string]> {
  if (openings) yield ['networkpolicies', names.policy];
  if (env) yield ['secrets', names.secret];
}
