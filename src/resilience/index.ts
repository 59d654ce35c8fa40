export {
  Breaker,
  type BreakerOptions,
  type BreakerState,
  type BreakerStats,
  type Permit,
} from './breaker.ts';
export { BreakerSet } from './breaker-set.ts';
export { Bulkhead, type BulkheadOptions, type BulkheadStats } from './bulkhead.ts';
export { withDeadline } from './deadline.ts';
export { BreakerOpenError, DeadlineError, OverloadedError } from './errors.ts';
export { type Guard, type GuardOptions, guard } from './guard.ts';
export { RateLimiter, type RateLimiterOptions, type RateLimiterStats } from './rate-limiter.ts';
export { type BackoffOptions, backoff, type RetryOptions, retry } from './retry.ts';
