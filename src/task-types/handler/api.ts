/** The types and errors that the author of a handler uses. */

import type { Logger } from '../../primitives/logger.ts';
import { parseDuration } from '../../primitives/units.ts';

/** What a handler knows about its task, and how it reports on its work. */
export interface HandlerContext {
  /** The task's id. */
  id: string;
  /** The task's type. */
  type: string;
  /** The tenant that submitted the task. */
  tenant: string;
  /** The number of this attempt, counted from 1. */
  attempt: number;
  /** The task's `metadata`. */
  metadata: Record<string, unknown>;
  /** The task's `env`, which unlike its payload is stored encrypted and never shown. */
  env: Record<string, string>;
  /**
   * Aborts when the task times out or is cancelled, or when the worker shuts down or loses its claim on the task.
   * Whatever the handler returns or throws after that is ignored.
   */
  signal: AbortSignal;
  /** Writes to the task's log, up to the output limit, and to the server's log. */
  logger: Logger;
  /**
   * Reports progress as any JSON of up to 4Ki, and the task's record shows the latest report. Any other value is
   * ignored with a warning.
   */
  progress(value: unknown): void;
}

/**
 * Runs one attempt of a task. Its return value becomes the task's `result.value`, and fails the task if it is over
 * 1Mi or JSON cannot hold it. A thrown error retries the task, unless it is a `DoNotRetry`.
 */
export type Handler<Payload> = (payload: Payload, context: HandlerContext) => unknown;

/** Wraps a handler. It calls `next` to run the handler, and what it returns or throws counts as the handler's. */
export type Middleware = (
  context: HandlerContext & {
    /** The task's payload. */
    payload: unknown;
  },
  next: () => Promise<unknown>,
) => unknown;

/** A Standard Schema, such as one from zod, Valibot or ArkType. */
export interface PayloadSchema<Payload> {
  /** The property that the Standard Schema specification defines. */
  '~standard': {
    /** Checks a payload, and gives the value for the handler or else the issues. */
    validate(value: unknown): PayloadValidation<Payload> | Promise<PayloadValidation<Payload>>;
  };
}

/** What a Standard Schema says about a payload. */
export type PayloadValidation<Payload> =
  | {
      /** The valid payload, which the handler gets. */
      value: Payload;
      /** A valid payload has no issues. */
      issues?: undefined;
    }
  | {
      /** What is wrong with the payload. */
      issues: readonly {
        /** The problem, in words. */
        message: string;
        /** The keys that lead to the bad value. */
        path?: readonly (
          | PropertyKey
          | {
              /** One key of the path. */
              key: PropertyKey;
            }
        )[];
      }[];
    };

/**
 * A handler throws this to fail its task at once. The fault is the task's own, so it does not count against the
 * type's circuit breaker.
 */
export class DoNotRetry extends Error {
  /** The name that is stored in the task's `result.thrown`. */
  override name = 'DoNotRetry';
}

/**
 * A handler throws this to choose the wait before the next attempt. It uses up a retry, but does not count against
 * the type's circuit breaker.
 */
export class RetryAfter extends Error {
  /** The name that is stored in the task's `result.thrown`. */
  override name = 'RetryAfter';
  /** How long the task waits before its next attempt. */
  readonly retryInMs: number;

  /**
   * Asks for a retry after `delay`, which is a duration such as `30s` or a number of seconds.
   *
   * @throws A `RangeError` if `delay` is not a duration.
   */
  constructor(
    delay: string | number,
    message = 'The handler asked to be retried later.',
    options?: ErrorOptions,
  ) {
    super(message, options);
    this.retryInMs = parseDuration(delay);
    if (!Number.isSafeInteger(this.retryInMs))
      throw new RangeError(`RetryAfter needs a duration such as "30s", not ${delay}.`);
  }
}

// These marks let another copy of this package recognise the errors, whatever a subclass or a bundler names them.
Object.defineProperty(DoNotRetry.prototype, Symbol.for('cofferdam.DoNotRetry'), { value: true });
Object.defineProperty(RetryAfter.prototype, Symbol.for('cofferdam.RetryAfter'), { value: true });
