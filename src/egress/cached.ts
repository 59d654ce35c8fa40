/** Caches the result of `load` for `maxAgeMs`. It is meant for facts about this machine that seldom change. */
export function cached<T>(maxAgeMs: number, load: () => T): () => T {
  let last: { value: T; until: number } | undefined;
  return () => {
    if (!last || performance.now() >= last.until)
      last = { value: load(), until: performance.now() + maxAgeMs };
    return last.value;
  };
}
