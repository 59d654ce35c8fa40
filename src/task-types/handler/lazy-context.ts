import type { HandlerContext } from './api.ts';

const SOURCE = Symbol('the source of the signal');

interface WithSource {
  [SOURCE]: { make(): AbortSignal; signal?: AbortSignal };
}

/** All contexts share these two functions, because an object with a getter of its own is slow to build and to use. */
const LAZY_SIGNAL: PropertyDescriptor = {
  enumerable: true,
  configurable: true,
  get(this: WithSource) {
    const source = this[SOURCE];
    source.signal ??= source.make();
    return source.signal;
  },
  set(value: AbortSignal) {
    Object.defineProperty(this, 'signal', { value, enumerable: true, configurable: true, writable: true });
  },
};

/** Gives a handler's context a `signal` that is made when it is first read (see `LazyAbortController`). */
export function withLazySignal(
  make: () => AbortSignal,
  context: Omit<HandlerContext, 'signal'>,
): HandlerContext {
  Object.defineProperty(context, SOURCE, { value: { make }, configurable: true });
  return Object.defineProperty(context, 'signal', LAZY_SIGNAL) as HandlerContext;
}
