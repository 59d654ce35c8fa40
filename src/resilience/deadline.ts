import { DeadlineError } from './errors.ts';
import { checkDurations } from './options.ts';
import { abortable } from './wait.ts';

interface DeadlineOptions<T> {
  signal?: AbortSignal;
  /** What the error calls the call. */
  name?: string;
  /** Gets a result that arrived after the caller was told of a timeout or an abort. Its errors are dropped. */
  dispose?: (late: T) => unknown;
}

/**
 * Rejects at the deadline or on an abort, even if `call` ignores its signal. That signal never aborts
 * once the call has returned, so a stream that was opened with it lives on.
 */
export async function withDeadline<T>(
  ms: number,
  call: (signal: AbortSignal) => Promise<T>,
  { signal, name = 'the call', dispose }: DeadlineOptions<T> = {},
): Promise<T> {
  checkDurations({ ms });
  signal?.throwIfAborted();
  const controller = new AbortController();
  const forward = () => controller.abort(signal?.reason);
  const timer = setTimeout(() => controller.abort(new DeadlineError(name, ms)), ms);
  signal?.addEventListener('abort', forward);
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
    signal?.removeEventListener('abort', forward);
  }
}
