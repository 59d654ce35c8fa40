import { DeadlineError } from './errors.ts';
import { checkDurations } from './options.ts';
import { abortable } from './wait.ts';

/** The options of `withDeadline`. */
export interface DeadlineOptions<T> {
  /** Aborts the call before its deadline. */
  signal?: AbortSignal;
  /** The name of the call in the error's message. The default is `the call`. */
  name?: string;
  /**
   * Releases a result that arrives after the timeout or the abort. Its errors are dropped. By default such a result
   * is ignored.
   */
  dispose?: (late: T) => unknown;
}

/**
 * Runs `call` with a deadline of `ms` milliseconds, and rejects at the deadline even if `call` ignores the signal
 * that it is passed. That signal never aborts once the call has returned, so a stream that was opened with it
 * stays open.
 *
 * @throws A `DeadlineError` at the deadline, the signal's reason after an abort, a `RangeError` if `ms` is out of
 *   range, or whatever `call` throws.
 */
export async function withDeadline<T>(
  ms: number,
  call: (signal: AbortSignal) => Promise<T>,
  { signal, name = 'the call', dispose }: DeadlineOptions<T> = {},
): Promise<T> {
  checkDurations({ ms });
  signal?.throwIfAborted();
  const controller = new AbortController();
  const forwardAbort = () => controller.abort(signal?.reason);
  const timer = setTimeout(() => controller.abort(new DeadlineError(name, ms)), ms);
  signal?.addEventListener('abort', forwardAbort);
  // The wrapper turns a synchronous throw into a rejection.
  const result = (async () => call(controller.signal))();
  try {
    const value = await abortable(result, controller.signal);
    controller.signal.throwIfAborted();
    return value;
  } catch (error) {
    result.then(dispose).catch(() => {});
    throw error;
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', forwardAbort);
  }
}
