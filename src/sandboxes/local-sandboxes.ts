import { EventEmitter } from 'node:events';
import { Wakeup } from '../primitives/wakeup.ts';
import type { Handlers } from './session.ts';

export interface SandboxName {
  tenant: string;
  id: string;
}

/** A tenant's name has no slash. */
const keyOf = ({ tenant, id }: SandboxName) => `${tenant}/${id}`;

/** The sandboxes that this process holds, and that are up. */
export class LocalSandboxes {
  readonly #held = new Map<string, Handlers>();
  readonly #news = new EventEmitter().setMaxListeners(0);

  get(name: SandboxName): Handlers | undefined {
    return this.#held.get(keyOf(name));
  }

  /** Gives a function that undoes it. */
  add(name: SandboxName, handlers: Handlers): () => void {
    const key = keyOf(name);
    this.#held.set(key, handlers);
    this.announce(name);
    return () => void (this.#held.get(key) === handlers && this.#held.delete(key));
  }

  announce(name: SandboxName): void {
    this.#news.emit(keyOf(name));
  }

  /** A bell that rings at any news of the sandbox, and the function that stops that. */
  watch(name: SandboxName): [Wakeup, () => void] {
    const bell = new Wakeup();
    const ring = () => bell.wake();
    this.#news.on(keyOf(name), ring);
    return [bell, () => this.#news.off(keyOf(name), ring)];
  }
}
