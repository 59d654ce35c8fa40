import { EventEmitter } from 'node:events';
import { Wakeup } from '../primitives/wakeup.ts';
import type { CallHandlers } from './session.ts';

export interface SandboxName {
  tenant: string;
  id: string;
}

/** The key is unambiguous, because a tenant's name has no slash. */
const keyOf = ({ tenant, id }: SandboxName) => `${tenant}/${id}`;

/** The sandboxes that run in this process and are ready for calls. */
export class LocalSandboxes {
  readonly #handlers = new Map<string, CallHandlers>();
  readonly #changes = new EventEmitter().setMaxListeners(0);

  get(name: SandboxName): CallHandlers | undefined {
    return this.#handlers.get(keyOf(name));
  }

  /** Registers the functions that serve a sandbox's calls, and returns a function that removes them. */
  add(name: SandboxName, handlers: CallHandlers): () => void {
    const key = keyOf(name);
    this.#handlers.set(key, handlers);
    this.notifyWatchers(name);
    return () => {
      if (this.#handlers.get(key) === handlers) this.#handlers.delete(key);
    };
  }

  notifyWatchers(name: SandboxName): void {
    this.#changes.emit(keyOf(name));
  }

  /** Returns a wakeup that fires whenever the sandbox is added here or its task changes, until `unwatch` is called. */
  watch(name: SandboxName): { wakeup: Wakeup; unwatch(): void } {
    const wakeup = new Wakeup();
    const wake = () => wakeup.wake();
    this.#changes.on(keyOf(name), wake);
    return { wakeup, unwatch: () => this.#changes.off(keyOf(name), wake) };
  }
}
