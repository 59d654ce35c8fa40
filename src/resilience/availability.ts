/** Tells whether a breaker or a rate limiter would admit a call now. */
export interface Availability {
  /** How many calls would be admitted now. It is `Infinity` for a closed breaker. */
  calls: number;
  /** If no call would be admitted, this is how long to wait before asking again. Otherwise it is 0. */
  retryInMs: number;
}
