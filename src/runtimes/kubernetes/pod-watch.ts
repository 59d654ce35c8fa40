import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import type { V1Pod } from '@kubernetes/client-node';
import { SECOND } from '../../primitives/units.ts';
import { withDeadline } from '../../resilience/deadline.ts';
import { backoff } from '../../resilience/retry.ts';
import { abortable, deferred } from '../../resilience/wait.ts';
import type { Namespace } from './namespace.ts';

interface PodChange {
  type: 'ADDED' | 'MODIFIED' | 'DELETED' | 'BOOKMARK' | 'ERROR';
  object: V1Pod;
}

interface PodWaiter {
  name: string;
  onChange(pod?: V1Pod): void;
}

/**
 * Follows all of an installation's pods with one list and one watch, which start when a pod is first waited for. The
 * API server is asked to end each watch after `watchTimeoutMs`, so a watch that lasts much longer has gone silent.
 * After a silent watch, an expired one (410 Gone) or any other error, the pods are listed again.
 */
export class PodWatch {
  readonly #namespace: Namespace;
  readonly #labelSelector: string;
  readonly #watchTimeoutMs: number;
  readonly #waiters = new Set<PodWaiter>();
  readonly #closing = new AbortController();
  #pods = new Map<string, V1Pod>();
  #running?: Promise<void>;

  constructor(namespace: Namespace, labelSelector: string, watchTimeoutMs: number) {
    this.#namespace = namespace;
    this.#labelSelector = labelSelector;
    this.#watchTimeoutMs = watchTimeoutMs;
  }

  /** Resolves with the pod once it passes `test`, or with undefined once it has gone. The pod must exist already. */
  async until(name: string, test: (pod: V1Pod) => boolean, signal: AbortSignal): Promise<V1Pod | undefined> {
    const { promise, resolve } = deferred<V1Pod | undefined>();
    const waiter: PodWaiter = {
      name,
      onChange(pod) {
        if (!pod || test(pod)) resolve(pod);
      },
    };
    this.#waiters.add(waiter);
    this.#running ??= this.#run(this.#closing.signal);
    if (this.#pods.has(name)) waiter.onChange(this.#pods.get(name));
    return abortable(promise, signal).finally(() => this.#waiters.delete(waiter));
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await this.#running;
  }

  async #run(signal: AbortSignal): Promise<void> {
    for (let failures = 1; !signal.aborted; failures++) {
      try {
        for (let version = await this.#list(signal); ; failures = 1) {
          const fromVersion = version;
          version = await withDeadline(
            1.5 * this.#watchTimeoutMs,
            (deadlineSignal) => this.#watch(fromVersion, deadlineSignal),
            { signal },
          );
        }
      } catch {
        await sleep(backoff(failures, { baseMs: 250, maxMs: 5 * SECOND }), null, { signal }).catch(() => {});
      }
    }
  }

  async #list(signal: AbortSignal): Promise<string> {
    // A pod that is created during the call may be missing from the list, so only earlier waiters are told that a
    // missing pod has gone.
    const earlierWaiters = new Set(this.#waiters);
    const query = { labelSelector: this.#labelSelector };
    const { items, metadata } = await this.#namespace.list('pods', query, signal);
    this.#pods = new Map(items.map((pod) => [nameOf(pod), pod]));
    for (const waiter of this.#waiters) {
      const pod = this.#pods.get(waiter.name);
      if (pod || earlierWaiters.has(waiter)) waiter.onChange(pod);
    }
    return metadata.resourceVersion;
  }

  async #watch(fromVersion: string, signal: AbortSignal): Promise<string> {
    const query = {
      watch: 'true',
      allowWatchBookmarks: 'true',
      labelSelector: this.#labelSelector,
      resourceVersion: fromVersion,
      timeoutSeconds: String(Math.floor(this.#watchTimeoutMs / SECOND)),
    };
    const input = await this.#namespace.api.open({ path: this.#namespace.pathOf('pods'), query }, signal);
    let version = fromVersion;
    try {
      for await (const line of createInterface({ input: input.on('error', () => {}), signal })) {
        const { type, object }: PodChange = JSON.parse(line);
        if (type === 'ERROR') throw new Error('The watch has expired.');
        version = object.metadata?.resourceVersion ?? version;
        if (type !== 'BOOKMARK') this.#recordChange(nameOf(object), type === 'DELETED' ? undefined : object);
      }
      return version;
    } finally {
      input.destroy();
    }
  }

  #recordChange(name: string, pod?: V1Pod): void {
    if (pod) this.#pods.set(name, pod);
    else this.#pods.delete(name);
    for (const waiter of this.#waiters) if (waiter.name === name) waiter.onChange(pod);
  }
}

const nameOf = (pod: V1Pod) => pod.metadata?.name ?? '';
