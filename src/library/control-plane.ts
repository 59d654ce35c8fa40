import type { Api } from '../api/api.ts';
import type { EventOf, EventPattern } from '../api/events.ts';
import { LOCAL } from '../api/keys.ts';
import { eventQuery } from '../api/queries.ts';
import type { EventFieldFilter } from '../api/query-types.ts';
import type { HealthReport } from '../api/reports.ts';
import { matchesFilter } from '../monitoring/events.ts';
import type { Logger } from '../primitives/logger.ts';
import { MINUTE } from '../primitives/units.ts';
import { validate } from '../primitives/validate.ts';
import { checkServable, loadConfig, type Settings } from '../settings/config.ts';
import type { Handler, Middleware } from '../task-types/handler/api.ts';
import { catchStrayErrors, detachedFromHandlers } from '../task-types/handler/stray-errors.ts';
import type { TypeOptions } from '../task-types/handler/type-options.ts';
import { assemble, type System } from '../wiring/system.ts';
import { checkNotBuiltIn } from '../wiring/task-types.ts';

/** The options of `createControlPlane`, which are all the settings and a few more. */
export interface ControlPlaneOptions extends Settings {
  /**
   * Whether to start running tasks immediately. With false, the control plane only reads and queues tasks until
   * `start` is called. The default is true.
   */
  start?: boolean;
  /** Gets the control plane's log lines. A pino logger fits. By default nothing is logged. */
  logger?: Logger;
  /**
   * Whether an uncaught exception or an unhandled rejection that a handler caused fails only that handler's
   * attempt, and leaves the process running. Other errors are left to Node. The default is false.
   *
   * Until `close`, this listens on `process` and wraps `queueMicrotask`. It covers every handler in the process. It
   * uses AsyncLocalStorage, which slows the process's promises a little.
   */
  catchStrayErrors?: boolean;
}

/**
 * A control plane inside this process. Its `Api` methods act as an admin of the `default` tenant, while its
 * handlers and listeners serve all tenants. It is closed at the end of an `await using` block.
 */
export interface ControlPlane extends Api, AsyncDisposable {
  /**
   * Adds a task type, whose tasks `handler` runs in this process.
   *
   * @throws `invalid` for a bad name or option, or `conflict` if the type is built in or already registered.
   */
  register<Payload = unknown>(type: string, handler: Handler<Payload>, options?: TypeOptions<Payload>): void;
  /**
   * Takes no more tasks of the type, and resolves when its running tasks have ended. Its queued tasks stay queued.
   *
   * @throws `not_found` if the type is not registered, or `conflict` if it is built in.
   */
  unregister(type: string): Promise<void>;
  /** Wraps every handler in `middleware`. The middleware that was added first is the outermost. */
  use(middleware: Middleware): void;
  /**
   * Calls `listener` with this process's events, one at a time, until the returned function is called. The
   * listener's errors are logged.
   *
   * @throws `invalid` for an unknown event name.
   */
  on<Pattern extends EventPattern>(
    events: Pattern | Pattern[],
    listener: (event: EventOf<Pattern>) => unknown,
    filter?: EventFieldFilter,
  ): () => void;
  /** Returns the latest checks of this process's dependencies. */
  health(): HealthReport;
  /** Starts running tasks, if the control plane was created with `start: false`. */
  start(): void;
  /** Lets running tasks finish for up to `drainTimeout`, requeues the rest, and closes the ledger. */
  close(): Promise<void>;
}

/**
 * Creates a whole control plane inside this process. The options override the `COFFERDAM_` variables. If Postgres
 * is down, the call waits up to a minute for it.
 *
 * @throws A `CofferdamError`: `invalid` for a bad setting or the wrong secret, `unavailable` if the database or the
 * data directory cannot be used, or `storage_full`.
 */
export async function createControlPlane(options: ControlPlaneOptions = {}): Promise<ControlPlane> {
  const { start = true, logger, catchStrayErrors: shouldCatch = false, ...given } = options;
  const config = await loadConfig({ given });
  checkServable(config);
  const giveUpAt = performance.now() + MINUTE;
  const system = await assemble(config, logger, { onOutage: () => performance.now() < giveUpAt });
  const stopCatching = shouldCatch ? catchStrayErrors() : undefined;
  const plane = planeOf({ ...system, close: () => system.close().finally(stopCatching) });
  if (start) plane.start();
  return plane;
}

export function planeOf(system: System): ControlPlane {
  const { worker, events, log, register, use, close } = system;
  return detachedFromHandlers<ControlPlane>({
    ...system.api(LOCAL),
    register,
    use,
    close,
    [Symbol.asyncDispose]: close,
    start: () => worker.start(),
    health: () => system.health.report(),
    async unregister(type) {
      checkNotBuiltIn(type);
      await worker.unregister(type);
    },
    on<Pattern extends EventPattern>(
      patterns: Pattern | Pattern[],
      listener: (event: EventOf<Pattern>) => unknown,
      filter?: EventFieldFilter,
    ) {
      const query = validate(eventQuery, { ...filter, events: [patterns].flat() });
      const stop = new AbortController();
      const deliver = async () => {
        for await (const event of events.subscribe((body) => matchesFilter(query, body), stop)) {
          try {
            // The subscription lets through only the events that the patterns select.
            await listener(event as EventOf<Pattern>);
          } catch (error) {
            log.error({ err: error, event: event.event }, 'a listener failed');
          }
        }
      };
      deliver();
      return () => stop.abort();
    },
  });
}
