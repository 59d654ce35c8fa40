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
  look(pod?: V1Pod): void;
}

/**
 * One list and one watch for all of an installation's pods, from when the first is waited for. The server is
 * asked to end each watch after `turnMs`, so one that lasts much longer has gone silent. After that, a 410 or
 * any other error, the pods are listed again.
 */
export class PodWatch {
  readonly #namespace: Namespace;
  readonly #labelSelector: string;
  readonly #turnMs: number;
  readonly #waiters = new Set<PodWaiter>();
  readonly #closing = new AbortController();
  #pods = new Map<string, V1Pod>();
  #running?: Promise<void>;

  constructor(namespace: Namespace, labelSelector: string, turnMs: number) {
    this.#namespace = namespace;
    this.#labelSelector = labelSelector;
    this.#turnMs = turnMs;
  }

  /** Resolves with a pod that has been created once it passes `test`, or with undefined once it has gone. */
  async until(name: string, test: (pod: V1Pod) => boolean, signal: AbortSignal): Promise<V1Pod | undefined> {
    const { promise, resolve } = deferred<V1Pod | undefined>();
    const waiter: PodWaiter = { name, look: (pod) => (!pod || test(pod)) && resolve(pod) };
    this.#waiters.add(waiter);
    this.#running ??= this.#run(this.#closing.signal);
    if (this.#pods.has(name)) waiter.look(this.#pods.get(name));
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
          const from = version;
          version = await withDeadline(1.5 * this.#turnMs, (turn) => this.#watch(from, turn), { signal });
        }
      } catch {
        await sleep(backoff(failures, { baseMs: 250, maxMs: 5 * SECOND }), null, { signal }).catch(() => {});
      }
    }
  }

  async #list(signal: AbortSignal): Promise<string> {
    // A pod that was created meanwhile may be missing from the list, and yet not be gone.
    const earlier = new Set(this.#waiters);
    const query = { labelSelector: this.#labelSelector };
    const { items, metadata } = await this.#namespace.list('pods', query, signal);
    this.#pods = new Map(items.map((pod) => [nameOf(pod), pod]));
    for (const waiter of this.#waiters) {
      const pod = this.#pods.get(waiter.name);
      if (pod || earlier.has(waiter)) waiter.look(pod);
    }
    return metadata.resourceVersion;
  }

  async #watch(from: string, signal: AbortSignal): Promise<string> {
    const query = {
      watch: 'true',
      allowWatchBookmarks: 'true',
      labelSelector: this.#labelSelector,
      resourceVersion: from,
      timeoutSeconds: String(Math.floor(this.#turnMs / SECOND)),
    };
    const input = await this.#namespace.api.open({ path: this.#namespace.pathOf('pods'), query }, signal);
    let version = from;
    try {
      for await (const line of createInterface({ input: input.on('error', () => {}), signal })) {
        const { type, object }: PodChange = JSON.parse(line);
        if (type === 'ERROR') throw new Error('The watch has expired.');
        version = object.metadata?.resourceVersion ?? version;
        if (type !== 'BOOKMARK') this.#note(nameOf(object), type === 'DELETED' ? undefined : object);
      }
      return version;
    } finally {
      input.destroy();
    }
  }

  #note(name: string, pod?: V1Pod): void {
    if (pod) this.#pods.set(name, pod);
    else this.#pods.delete(name);
    for (const waiter of this.#waiters) if (waiter.name === name) waiter.look(pod);
  }
}

const nameOf = (pod: V1Pod) => pod.metadata?.name ?? '';
