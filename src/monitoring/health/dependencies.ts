import type { HealthReport } from '../../api/reports.ts';
import { messageOf } from '../../primitives/errors.ts';
import type { Logger } from '../../primitives/logger.ts';
import { withDeadline } from '../../resilience/deadline.ts';

type CheckResult = HealthReport['dependencies'][string];

/**
 * A check throws this for an optional part that is not installed on the machine. The health report shows it, but
 * does not count it as an outage.
 */
export class NotInstalled extends Error {}

export interface Dependency {
  name: string;
  criticality: CheckResult['criticality'];
  timeoutMs: number;
  /** Rejects if the dependency is down. It may resolve to a string that describes what it found. */
  check(signal: AbortSignal): Promise<unknown>;
  onChange?(isUp: boolean): void;
}

/** Keeps the last known state of each dependency. Reading that state never waits, however slow the checks are. */
export class Dependencies {
  readonly #results = new Map<string, CheckResult>();
  readonly #notInstalled = new Set<string>();
  readonly #log: Logger;

  constructor(log: Logger) {
    this.#log = log;
  }

  async check(
    { name, criticality, timeoutMs, check, onChange }: Dependency,
    signal: AbortSignal,
  ): Promise<void> {
    let isInstalled = true;
    const result: CheckResult = await withDeadline(timeoutMs, check, {
      name: `The check of ${name}`,
      signal,
    }).then(
      (found) => ({ status: 'healthy', criticality, message: typeof found === 'string' ? found : 'ok' }),
      (error) => {
        isInstalled = !(error instanceof NotInstalled);
        return {
          status: criticality === 'critical' ? 'critical' : 'degraded',
          criticality,
          message: messageOf(error),
        };
      },
    );
    if (signal.aborted) return;
    const wasUp = this.isUp(name);
    this.#results.set(name, result);
    if (isInstalled) this.#notInstalled.delete(name);
    else this.#notInstalled.add(name);
    const isUp = this.isUp(name);
    if (isUp === wasUp) return;
    this.#log[isUp ? 'info' : 'error'](
      { dependency: name, ...result },
      isUp ? 'a dependency is back' : 'a dependency is down',
    );
    onChange?.(isUp);
  }

  isUp(name: string): boolean {
    return this.#notInstalled.has(name) || (this.#results.get(name)?.status ?? 'healthy') === 'healthy';
  }

  report(): HealthReport {
    const statuses = [...this.#results].filter(([name]) => !this.isUp(name)).map(([, { status }]) => status);
    return {
      status: (['critical', 'degraded'] as const).find((worst) => statuses.includes(worst)) ?? 'healthy',
      dependencies: Object.fromEntries(this.#results),
      timestamp: new Date().toISOString(),
    };
  }
}
