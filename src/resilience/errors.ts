/** A breaker refused the call, which never started. */
export class BreakerOpenError extends Error {
  override readonly name = 'BreakerOpenError';
  readonly retryInMs: number;

  constructor(breaker: string, retryInMs: number) {
    super(`${breaker} keeps failing, so its breaker is open; try again in ${Math.ceil(retryInMs / 1000)}s`);
    this.retryInMs = retryInMs;
  }
}

/** A bulkhead or a rate limiter refused the call, which never started. */
export class OverloadedError extends Error {
  override readonly name = 'OverloadedError';
}

/** The call started and did not return in time. It may still take effect. */
export class DeadlineError extends Error {
  override readonly name = 'DeadlineError';

  constructor(call: string, ms: number) {
    super(`${call} did not finish within ${ms}ms`);
  }
}
