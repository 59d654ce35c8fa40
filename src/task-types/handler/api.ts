/** What the author of a task type writes against. */

import type { Logger } from '../../primitives/logger.ts';
import { parseDuration } from '../../primitives/units.ts';

export interface HandlerContext {
  id: string;
  type: string;
  tenant: string;
  /** From 1. */
  attempt: number;
  metadata: Record<string, unknown>;
  /** The task's `env`, which unlike its payload is stored encrypted and never shown. */
  env: Record<string, string>;
  /** Aborts at the timeout, a cancel, a shutdown or the loss of the claim. What comes after is ignored. */
  signal: AbortSignal;
  /** Writes to the task's log, up to the output limit, and to the server's log. */
  logger: Logger;
  /** Takes any JSON up to 4Ki, and the task's record shows the latest. Anything else is ignored with a warning. */
  progress(value: unknown): void;
}

/** What it returns is the task's `result.value`. A value that JSON cannot hold, or over 1Mi, fails the task. */
export type Handler<Payload> = (payload: Payload, context: HandlerContext) => unknown;

export type Middleware = (
  context: HandlerContext & { payload: unknown },
  next: () => Promise<unknown>,
) => unknown;

/** A Standard Schema, such as one from zod, Valibot or ArkType. */
export interface Schema<Payload> {
  '~standard': { validate(value: unknown): Validated<Payload> | Promise<Validated<Payload>> };
}

type Validated<Payload> =
  | { value: Payload; issues?: undefined }
  | { issues: readonly { message: string; path?: readonly (PropertyKey | { key: PropertyKey })[] }[] };

/** Fails the task at once. It is the task's own fault, so no breaker counts it. */
export class DoNotRetry extends Error {
  override name = 'DoNotRetry';
}

/** Retries the task after this long, in place of the usual wait. It uses up a retry, and no breaker counts it. */
export class RetryAfter extends Error {
  override name = 'RetryAfter';
  readonly retryInMs: number;

  /** `delay` is such as `30s`, or a number of seconds. */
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
