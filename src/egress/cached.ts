/** Calls `load` at most once in `ms`, for facts about this machine that change, but seldom. */
export function cached<T>(ms: number, load: () => T): () => T {
  let last: { value: T; until: number } | undefined;
  return () => {
    if (!last || performance.now() >= last.until) last = { value: load(), until: performance.now() + ms };
    return last.value;
  };
}
