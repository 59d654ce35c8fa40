/** A breaker refused the call, which never started. */
export class BreakerOpenError extends Error {
  /** The name of the class. */
  override readonly name = 'BreakerOpenError';
  /** The longest wait until the breaker admits another call. */
  readonly retryInMs: number;

  /** Creates the error for the breaker with this name. */
  constructor(breaker: string, retryInMs: number) {
    super(`${breaker} keeps failing, so its breaker is open; try again in ${Math.ceil(retryInMs / 1000)}s`);
    this.retryInMs = retryInMs;
  }
}

/** A bulkhead or a rate limiter refused the call, which never started. */
export class OverloadedError extends Error {
  /** The name of the class. */
  override readonly name = 'OverloadedError';
}

/** The call started and did not return in time. It may still take effect. */
export class DeadlineError extends Error {
  /** The name of the class. */
  override readonly name = 'DeadlineError';

  /** Creates the error for the call with this name, which had `ms` milliseconds. */
  constructor(call: string, ms: number) {
    super(`${call} did not finish within ${ms}ms`);
  }
}
