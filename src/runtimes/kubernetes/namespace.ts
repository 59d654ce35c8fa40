import type { Duplex } from 'node:stream';
import type { CoreV1Event, V1NetworkPolicy, V1Pod, V1Secret } from '@kubernetes/client-node';
import { messageOf } from '../../primitives/errors.ts';
import { SECOND } from '../../primitives/units.ts';
import { BreakerOpenError, DeadlineError, OverloadedError } from '../../resilience/errors.ts';
import type { Guard } from '../../resilience/guard.ts';
import { ApiError, type ApiRequest, type KubernetesApi } from './api.ts';
import { exec } from './exec.ts';

interface Kinds {
  pods: V1Pod;
  secrets: V1Secret;
  events: CoreV1Event;
  networkpolicies: V1NetworkPolicy;
}

export type Kind = keyof Kinds;

export interface ResourceList<T> {
  items: T[];
  metadata: { resourceVersion: string };
}

const WAKING = 30 * SECOND;

/** For want of a right, as against by a quota or an admission rule. */
export const isDenied = (error: unknown) =>
  error instanceof ApiError && error.status === 403 && / cannot \w+ resource /.test(error.message);

/** What counts against a breaker. */
export const isOutage = (error: unknown) =>
  error instanceof ApiError && (error.status === 0 || error.status >= 500);

/** The cluster is well, but has no room or no time for us now. A new namespace lacks its account for a moment. */
export const isBusy = (error: unknown) =>
  error instanceof ApiError &&
  (error.status === 429 ||
    error.reason === 'Conflict' ||
    /exceeded quota|status unknown for quota|error looking up service account/.test(error.message));

/** Whether the same call is worth making again. */
export const isPassing = (error: unknown) =>
  isOutage(error) ||
  isBusy(error) ||
  [DeadlineError, BreakerOpenError, OverloadedError].some((kind) => error instanceof kind);

/** The objects of the workload namespace. Each call has a deadline, a bulkhead and a breaker, and can be repeated. */
export class Namespace {
  readonly name: string;
  readonly api: KubernetesApi;
  readonly #guards: { pods: Guard; policies: Guard };
  #outageAt = -Infinity;

  constructor(name: string, api: KubernetesApi, guards: { pods: Guard; policies: Guard }) {
    this.name = name;
    this.api = api;
    this.#guards = guards;
  }

  pathOf(kind: Kind, name?: string): string {
    const group = kind === 'networkpolicies' ? '/apis/networking.k8s.io/v1' : '/api/v1';
    return `${group}/namespaces/${this.name}/${kind}${name ? `/${name}` : ''}`;
  }

  /** Undefined if it is there already, as after a call whose answer was lost. */
  create<K extends Kind>(kind: K, body: Kinds[K], query?: ApiRequest['query']) {
    return this.#call<Kinds[K]>(kind, { method: 'POST', path: this.pathOf(kind), query, body }).catch(
      unless('AlreadyExists'),
    );
  }

  get<K extends Kind>(kind: K, name: string, signal?: AbortSignal) {
    return this.#call<Kinds[K]>(kind, { path: this.pathOf(kind, name) }, signal).catch(unless('NotFound'));
  }

  list<K extends Kind>(kind: K, query: ApiRequest['query'], signal?: AbortSignal) {
    return this.#call<ResourceList<Kinds[K]>>(kind, { path: this.pathOf(kind), query }, signal);
  }

  async patch<K extends Kind>(kind: K, name: string, body: Kinds[K], signal?: AbortSignal): Promise<void> {
    await this.#call(kind, { method: 'PATCH', path: this.pathOf(kind, name), body }, signal);
  }

  /** Undefined if it was not there. */
  delete(kind: Kind, name: string): Promise<unknown> {
    return this.#call(kind, { method: 'DELETE', path: this.pathOf(kind, name) }).catch(unless('NotFound'));
  }

  /** Under no breaker: this fails when one pod or one node does. */
  exec(pod: string, argv: string[], signal: AbortSignal): Promise<Duplex> {
    const open = () => exec(this.api, this.pathOf('pods', pod), argv, signal);
    return this.#guards.pods.bulkhead.run(open, { signal });
  }

  #call<T>(kind: Kind, call: ApiRequest, signal?: AbortSignal): Promise<T> {
    const guard = kind === 'networkpolicies' ? this.#guards.policies : this.#guards.pods;
    const send = (limited: AbortSignal) =>
      this.api.json<T>(call, limited).catch((error) => this.#judge(error));
    return guard.run(send, { signal });
  }

  /** An API server that has just started refuses everyone, until it has read the roles. */
  #judge(error: unknown): never {
    if (isOutage(error)) this.#outageAt = performance.now();
    const isWaking = performance.now() - this.#outageAt < WAKING;
    if (isWaking && isDenied(error)) throw new ApiError(503, messageOf(error));
    throw error;
  }
}

const unless = (reason: string) => (error: unknown) => {
  if (error instanceof ApiError && error.reason === reason) return undefined;
  throw error;
};
