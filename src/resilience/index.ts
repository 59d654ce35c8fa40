export type { Availability } from './availability.ts';
export {
  Breaker,
  type BreakerCallOptions,
  type BreakerOptions,
  type BreakerState,
  type BreakerStats,
  type CallOutcome,
  type Permit,
} from './breaker.ts';
export { BreakerSet, type BreakerSetOptions } from './breaker-set.ts';
export { Bulkhead, type BulkheadOptions, type BulkheadStats } from './bulkhead.ts';
export { type DeadlineOptions, withDeadline } from './deadline.ts';
export { BreakerOpenError, DeadlineError, OverloadedError } from './errors.ts';
export { type Guard, type GuardCallOptions, type GuardOptions, guard } from './guard.ts';
export { RateLimiter, type RateLimiterOptions, type RateLimiterStats } from './rate-limiter.ts';
export { type BackoffOptions, backoff, type RetryOptions, retry } from './retry.ts';
export type { WaitQueueOptions, WaitQueueStats } from './wait-queue.ts';
