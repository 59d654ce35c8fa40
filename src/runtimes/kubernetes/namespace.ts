import type { Duplex } from 'node:stream';
import type { CoreV1Event, V1NetworkPolicy, V1Pod, V1Secret } from '@kubernetes/client-node';
import { messageOf } from '../../primitives/errors.ts';
import { SECOND } from '../../primitives/units.ts';
import { BreakerOpenError, DeadlineError, OverloadedError } from '../../resilience/errors.ts';
import type { Guard } from '../../resilience/guard.ts';
import { ApiError, type ApiRequest, type KubernetesApi } from './api.ts';
import { exec } from './exec.ts';

interface ResourceTypes {
  pods: V1Pod;
  secrets: V1Secret;
  events: CoreV1Event;
  networkpolicies: V1NetworkPolicy;
}

export type ResourceKind = keyof ResourceTypes;

export interface ResourceList<T> {
  items: T[];
  metadata: { resourceVersion: string };
}

/** For this long after an outage, a permission error is treated as part of the outage. */
const RESTART_GRACE_MS = 30 * SECOND;

/** Whether the call was refused for lack of a permission, and not by a quota or an admission rule. */
export const isDenied = (error: unknown) =>
  error instanceof ApiError && error.status === 403 && / cannot \w+ resource /.test(error.message);

/** Whether the API server is down or failing. Such an error counts against a circuit breaker. */
export const isOutage = (error: unknown) =>
  error instanceof ApiError && (error.status === 0 || error.status >= 500);

/**
 * Whether the cluster is healthy but cannot take the call now: a rate limit, a conflict, a full quota, or a new
 * namespace that does not have its service account yet.
 */
export const isBusy = (error: unknown) =>
  error instanceof ApiError &&
  (error.status === 429 ||
    error.reason === 'Conflict' ||
    /exceeded quota|status unknown for quota|error looking up service account/.test(error.message));

/** Whether the same call is worth making again. */
export const isTransient = (error: unknown) =>
  isOutage(error) ||
  isBusy(error) ||
  [DeadlineError, BreakerOpenError, OverloadedError].some((kind) => error instanceof kind);

/**
 * Reads and changes the objects in the Kubernetes namespace where tasks run. Each call is safe to repeat, and runs
 * under a `Guard`: a deadline, a limit on concurrent calls (the bulkhead) and a circuit breaker.
 */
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

  pathOf(kind: ResourceKind, name?: string): string {
    const group = kind === 'networkpolicies' ? '/apis/networking.k8s.io/v1' : '/api/v1';
    return `${group}/namespaces/${this.name}/${kind}${name ? `/${name}` : ''}`;
  }

  /** Resolves with undefined if the object exists already, as it does after a call whose answer was lost. */
  create<K extends ResourceKind>(kind: K, body: ResourceTypes[K], query?: ApiRequest['query']) {
    return this.#call<ResourceTypes[K]>(kind, { method: 'POST', path: this.pathOf(kind), query, body }).catch(
      undefinedOnReason('AlreadyExists'),
    );
  }

  get<K extends ResourceKind>(kind: K, name: string, signal?: AbortSignal) {
    return this.#call<ResourceTypes[K]>(kind, { path: this.pathOf(kind, name) }, signal).catch(
      undefinedOnReason('NotFound'),
    );
  }

  list<K extends ResourceKind>(kind: K, query: ApiRequest['query'], signal?: AbortSignal) {
    return this.#call<ResourceList<ResourceTypes[K]>>(kind, { path: this.pathOf(kind), query }, signal);
  }

  async patch<K extends ResourceKind>(
    kind: K,
    name: string,
    body: ResourceTypes[K],
    signal?: AbortSignal,
  ): Promise<void> {
    await this.#call(kind, { method: 'PATCH', path: this.pathOf(kind, name), body }, signal);
  }

  /** Resolves with undefined if the object did not exist. */
  delete(kind: ResourceKind, name: string): Promise<unknown> {
    return this.#call(kind, { method: 'DELETE', path: this.pathOf(kind, name) }).catch(
      undefinedOnReason('NotFound'),
    );
  }

  /**
   * Runs a program in a pod. It skips the circuit breaker, because it also fails when only one pod or node is
   * down.
   */
  exec(pod: string, argv: string[], signal: AbortSignal): Promise<Duplex> {
    const open = () => exec(this.api, this.pathOf('pods', pod), argv, signal);
    return this.#guards.pods.bulkhead.run(open, { signal });
  }

  #call<T>(kind: ResourceKind, call: ApiRequest, signal?: AbortSignal): Promise<T> {
    const guard = kind === 'networkpolicies' ? this.#guards.policies : this.#guards.pods;
    const send = (deadlineSignal: AbortSignal) =>
      this.api.json<T>(call, deadlineSignal).catch((error) => this.#rethrow(error));
    return guard.run(send, { signal });
  }

  /**
   * Rethrows the error, but turns a permission error soon after an outage into a 503, so that it is retried. An
   * API server that has just restarted denies everyone until it has read the roles.
   */
  #rethrow(error: unknown): never {
    if (isOutage(error)) this.#outageAt = performance.now();
    const mayBeRestarting = performance.now() - this.#outageAt < RESTART_GRACE_MS;
    if (mayBeRestarting && isDenied(error)) throw new ApiError(503, messageOf(error));
    throw error;
  }
}

const undefinedOnReason = (reason: string) => (error: unknown) => {
  if (error instanceof ApiError && error.reason === reason) return undefined;
  throw error;
};
