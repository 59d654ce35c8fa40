/**
 * A stray error is one that a handler raises outside the promise that it returned: in a timer, in an event
 * listener, or in a promise that it forgot. Node would end the process for it, and every other task with it.
 *
 * An AsyncLocalStorage follows each handler into whatever it starts, and so tells whose error it is, and whose
 * callback is taking the event loop's time. That slows every promise in the process, so it is used only between
 * a call of `catchStrayErrors` and a call of the function that it returns.
 */
import { AsyncLocalStorage, createHook } from 'node:async_hooks';

/** The attempt that a piece of a handler's code belongs to. Its methods may be called after the attempt has ended. */
export interface ErrorOwner {
  onStrayError(error: unknown): void;
  /** Reports that the handler's code has just occupied the event loop for this long. */
  onBusy(ms: number): void;
}

const currentOwner = new AsyncLocalStorage<ErrorOwner | undefined>();
let activeCatchers = 0;
/** The outermost callback of a handler that is running now. */
let runningCallback: { asyncId: number; owner: ErrorOwner; startedAt: number } | undefined;
const nodeQueueMicrotask = queueMicrotask;

const callbackHook = createHook({
  before(asyncId) {
    const owner = currentOwner.getStore();
    if (owner) runningCallback ??= { asyncId, owner, startedAt: performance.now() };
  },
  after(asyncId) {
    if (runningCallback?.asyncId !== asyncId) return;
    runningCallback.owner.onBusy(performance.now() - runningCallback.startedAt);
    runningCallback = undefined;
  },
});

/**
 * From now on, measures how long each callback of a handler takes. That slows every promise further, so it is
 * switched on only once the event loop has been blocked by an unknown task.
 */
export function startTimingCallbacks(): void {
  if (activeCatchers > 0) callbackHook.enable();
}

export const isCatchingStrayErrors = () => activeCatchers > 0;
export const isInsideHandler = () => currentOwner.getStore() !== undefined;

/** Runs a handler's code on behalf of its attempt. */
export function insideHandler<T>(owner: ErrorOwner, work: () => T): T {
  const startedAt = performance.now();
  try {
    return activeCatchers > 0 ? currentOwner.run(owner, work) : work();
  } finally {
    owner.onBusy(performance.now() - startedAt);
  }
}

/**
 * Runs Cofferdam's own code when a handler calls it, so that the timers and connections that it starts do not
 * count as the handler's.
 */
export function outsideHandler<T>(work: () => T): T {
  return isInsideHandler() ? currentOwner.run(undefined, work) : work();
}

const isPlainObject = (value: unknown): value is object =>
  typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype;

/** Copies an API, and the groups of methods in it, so that each method runs outside the handler that calls it. */
export function detachedFromHandlers<Api extends object>(api: Api): Api {
  const detach = (member: unknown): unknown => {
    if (typeof member !== 'function') return isPlainObject(member) ? detachedFromHandlers(member) : member;
    return (...args: unknown[]) => {
      if (!isInsideHandler()) return member.apply(api, args);
      const result = outsideHandler(() => member.apply(api, args));
      // Give the handler a new promise, made in its own async context, so that a rejection that it ignores counts
      // as its stray error.
      return result instanceof Promise ? result.then((value) => value) : result;
    };
  };
  return Object.fromEntries(Reflect.ownKeys(api).map((key) => [key, detach(Reflect.get(api, key))])) as Api;
}

/** Passes an error to its owner, and returns false if it has none. */
function reportToOwner(owner: ErrorOwner | undefined, error: unknown): boolean {
  if (owner) outsideHandler(() => owner.onStrayError(error));
  return owner !== undefined;
}

/**
 * Node calls this monitor first, and then ends the process unless `uncaughtException` has a listener. A listener is
 * added only for a handler's error, so Node treats every other error as usual.
 */
function onException(error: unknown): void {
  if (reportToOwner(currentOwner.getStore(), error)) process.once('uncaughtException', () => {});
}

/** Stands in for `queueMicrotask`, because Node 20 leaves a microtask's async context before it reports an error. */
function queueOwnedMicrotask(callback: () => void): void {
  const owner = currentOwner.getStore();
  const guarded = () => {
    try {
      callback();
    } catch (error) {
      reportToOwner(owner, error);
    }
  };
  nodeQueueMicrotask(owner ? guarded : callback);
}

function onRejection(reason: unknown): void {
  if (reportToOwner(currentOwner.getStore(), reason) || process.listenerCount('unhandledRejection') > 1)
    return;
  // Only this listener keeps Node from acting on the rejection, so it removes itself and raises the rejection
  // again.
  process.off('unhandledRejection', onRejection);
  Promise.reject(reason);
  setImmediate(() => {
    if (activeCatchers > 0)
      process.off('unhandledRejection', onRejection).on('unhandledRejection', onRejection);
  });
}

/** Catches the stray errors of every handler in this process, until the returned function is called. */
export function catchStrayErrors(): () => void {
  if (activeCatchers++ === 0) {
    process.on('uncaughtExceptionMonitor', onException).on('unhandledRejection', onRejection);
    globalThis.queueMicrotask = queueOwnedMicrotask;
  }
  let isStopped = false;
  return () => {
    if (isStopped) return;
    isStopped = true;
    if (--activeCatchers > 0) return;
    process.off('uncaughtExceptionMonitor', onException).off('unhandledRejection', onRejection);
    globalThis.queueMicrotask = nodeQueueMicrotask;
    callbackHook.disable();
    currentOwner.disable();
    runningCallback = undefined;
  };
}
