import { useLayoutEffect, useState } from 'preact/hooks';

/** A value that lives outside any component, and notifies its listeners when it changes. */
export class Store<Value> {
  readonly #listeners = new Set<() => void>();
  value: Value;

  constructor(value: Value) {
    this.value = value;
  }

  set(value: Value): void {
    if (value === this.value) return;
    this.value = value;
    for (const listener of [...this.#listeners]) listener();
  }

  watch(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }
}

export function useStore<Value>(store: Store<Value>): Value {
  const [, rerender] = useState(store.value);
  useLayoutEffect(() => store.watch(() => rerender(store.value)), [store]);
  return store.value;
}
