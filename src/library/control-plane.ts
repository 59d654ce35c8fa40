import type { Api } from '../api/api.ts';
import type { EventOf, EventPattern } from '../api/events.ts';
import { LOCAL } from '../api/keys.ts';
import { eventQuery } from '../api/queries.ts';
import type { HealthReport } from '../api/reports.ts';
import { type EventFilter, matches } from '../monitoring/events.ts';
import type { Logger } from '../primitives/logger.ts';
import { MINUTE } from '../primitives/units.ts';
import { validate } from '../primitives/validate.ts';
import { checkServable, loadConfig, type Settings } from '../settings/config.ts';
import type { Handler, Middleware } from '../task-types/handler/api.ts';
import { catchStrayErrors, detachedFromHandlers } from '../task-types/handler/stray-errors.ts';
import type { TypeOptions } from '../task-types/handler/type-options.ts';
import { assemble, type System } from '../wiring/system.ts';
import { checkNotBuiltIn } from '../wiring/task-types.ts';

export interface ControlPlaneOptions extends Settings {
  /** Whether to run tasks from the outset (true). Otherwise it only reads and queues them, until `start`. */
  start?: boolean;
  logger?: Logger;
  /**
   * Whether an uncaught exception or unhandled rejection that a handler caused fails only that handler's attempt,
   * and leaves the process running (false). This listens on `process` until `close`, covers every handler in the
   * process, and uses AsyncLocalStorage, which slows its promises a little. Other errors are left to Node.
   */
  catchStrayErrors?: boolean;
}

/** Acts as an admin of the `default` tenant. Its handlers and listeners serve all tenants. */
export interface ControlPlane extends Api, AsyncDisposable {
  register<Payload = unknown>(type: string, handler: Handler<Payload>, options?: TypeOptions<Payload>): void;
  /** Takes no more tasks of the type, and resolves when its running ones have ended. Queued ones stay. */
  unregister(type: string): Promise<void>;
  /** Wraps every handler, the first given outermost. */
  use(middleware: Middleware): void;
  /** Calls `listener` with this process's events, one at a time, until the returned function is called. Its errors are logged. */
  on<Pattern extends EventPattern>(
    events: Pattern | Pattern[],
    listener: (event: EventOf<Pattern>) => unknown,
    filter?: Omit<EventFilter, 'events'>,
  ): () => void;
  health(): HealthReport;
  start(): void;
  /** Lets running tasks finish for up to `drainTimeout`, hands the rest back, and closes the ledger. */
  close(): Promise<void>;
}

/** A whole control plane inside this process. Options go over the `COFFERDAM_` variables. Waits a minute for Postgres. */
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
    on(patterns, listener, filter) {
      const wanted = validate(eventQuery, { ...filter, events: [patterns].flat() });
      const stop = new AbortController();
      const deliver = async () => {
        for await (const event of events.subscribe((body) => matches(wanted, body), stop)) {
          try {
            await listener(event as never);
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
