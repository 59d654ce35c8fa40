import type { Spec } from '../../api/spec.ts';
import { type FieldLogger, type Logger, withFields } from '../../primitives/logger.ts';
import type { AttemptContext } from '../processor.ts';
import type { HandlerContext } from './api.ts';
import type { EventLoopMonitor } from './event-loop-monitor.ts';
import { withLazySignal } from './lazy-context.ts';
import { type ErrorOwner, insideHandler, isCatchingStrayErrors, outsideHandler } from './stray-errors.ts';
import { TaskLog } from './task-log.ts';
import { describeThrown } from './thrown.ts';

/**
 * The abort reason of a handler's signal when a stray error has failed its attempt. A stray error is one that the
 * handler raised outside its promise, for example in a timer. It is this error's `cause`.
 */
export class StrayError extends Error {
  override readonly name = 'AbortError';
}

export interface ScopeOptions {
  log: Logger;
  eventLoop: EventLoopMonitor;
  /** The most bytes that are kept of an attempt's log. */
  maxOutput: number;
}

/**
 * Provides a handler's context for one attempt. The handler may outlive the attempt, and keep using the context.
 */
export class HandlerScope {
  readonly context: HandlerContext;
  readonly #serverLog: FieldLogger;
  readonly #taskLog: TaskLog;
  readonly #owner: ErrorOwner;
  /** This is unset once the attempt has ended. */
  #attempt?: AttemptContext;
  #hasWarnedAboutProgress = false;

  constructor(
    { metadata = {}, env = {} }: Spec,
    attempt: AttemptContext,
    { log, eventLoop, maxOutput }: ScopeOptions,
  ) {
    const { id, type, tenant, attempt: number } = attempt.claim;
    const identity = { id, type, tenant, attempt: number };
    const logAt = (level: keyof Logger) => (fields: object | string, message?: string) =>
      outsideHandler(() => this.#log(level, fields, message));
    this.#attempt = attempt;
    this.#serverLog = withFields(log, identity);
    this.#taskLog = new TaskLog(attempt.output, maxOutput);
    this.#owner = {
      onStrayError: (error) => this.#onStrayError(error),
      onBusy: (ms) => eventLoop.recordBusyTime(identity, ms),
    };
    const { controller } = attempt;
    const makeSignal = () =>
      isCatchingStrayErrors() ? this.#relaySignal(controller.signal) : controller.signal;
    this.context = withLazySignal(makeSignal, {
      // These are written out, because an object literal that starts with a spread is slow to build.
      id,
      type,
      tenant,
      attempt: number,
      metadata,
      env,
      logger: { debug: logAt('debug'), info: logAt('info'), warn: logAt('warn'), error: logAt('error') },
      progress: (value) => outsideHandler(() => this.#progress(value)),
    });
  }

  get isLogTruncated(): boolean {
    return this.#taskLog.isTruncated;
  }

  run<T>(work: () => T): T {
    return insideHandler(this.#owner, work);
  }

  /** Writes an error to the server's log. If the logger cannot serialize the error, it gets a description instead. */
  logError(level: keyof Logger, error: unknown, message: string): void {
    try {
      this.#serverLog[level]({ err: error }, message);
    } catch {
      this.#serverLog[level]({ err: describeThrown(error) }, message);
    }
  }

  close(): void {
    this.#attempt = undefined;
    this.#taskLog.close();
  }

  #onStrayError(error: unknown): void {
    const when = this.#attempt ? '' : ' after its attempt had ended';
    this.logError('error', error, `a handler raised a stray error${when}`);
    this.#attempt?.controller.abort(new StrayError('The handler raised a stray error.', { cause: error }));
  }

  /**
   * Returns a signal that follows this one, but aborts inside the handler's async context. Listeners run in the
   * async context of the code that aborts, and what a handler's listener throws must count as the handler's error.
   */
  #relaySignal(signal: AbortSignal): AbortSignal {
    if (signal.aborted) return signal;
    const controller = new AbortController();
    signal.addEventListener('abort', () => this.run(() => controller.abort(signal.reason)), { once: true });
    return controller.signal;
  }

  #log(level: keyof Logger, fields: object | string, message?: string): void {
    this.#taskLog.write(level, fields, message);
    try {
      this.#serverLog[level](fields, message);
    } catch (error) {
      this.logError('warn', error, 'could not log the fields that a handler gave');
    }
  }

  #progress(value: unknown): void {
    try {
      this.#attempt?.progress(value);
    } catch (error) {
      if (this.#hasWarnedAboutProgress) return;
      this.#hasWarnedAboutProgress = true;
      this.#log('warn', `Progress that cannot be stored is ignored: ${describeThrown(error).message}`);
    }
  }
}
