import { withDeadline } from '../../resilience/deadline.ts';
import { messageOf } from '../../tasks/errors.ts';
import type { HealthReport } from '../../tasks/reports.ts';
import type { Logger } from '../logger.ts';

type Finding = HealthReport['dependencies'][string];

export interface Dependency {
  name: string;
  criticality: Finding['criticality'];
  timeoutMs: number;
  /** Rejects if it is down. May resolve with what it found, in words. */
  check(signal: AbortSignal): Promise<unknown>;
  onChange?(isUp: boolean): void;
}

/** The last known state of each dependency. Reading it waits for nothing, however slow the checks are. */
export class Dependencies {
  readonly #findings = new Map<string, Finding>();
  readonly #log: Logger;

  constructor(log: Logger) {
    this.#log = log;
  }

  async check(
    { name, criticality, timeoutMs, check, onChange }: Dependency,
    signal: AbortSignal,
  ): Promise<void> {
    const finding: Finding = await withDeadline(timeoutMs, check, {
      name: `The check of ${name}`,
      signal,
    }).then(
      (found) => ({ status: 'healthy', criticality, message: typeof found === 'string' ? found : 'ok' }),
      (error) => ({
        status: criticality === 'critical' ? 'critical' : 'degraded',
        criticality,
        message: messageOf(error),
      }),
    );
    if (signal.aborted) return;
    const [wasUp, isUp] = [this.isUp(name), finding.status === 'healthy'];
    this.#findings.set(name, finding);
    if (isUp === wasUp) return;
    this.#log[isUp ? 'info' : 'error'](
      { dependency: name, ...finding },
      isUp ? 'a dependency is back' : 'a dependency is down',
    );
    onChange?.(isUp);
  }

  isUp(name: string): boolean {
    return (this.#findings.get(name)?.status ?? 'healthy') === 'healthy';
  }

  report(): HealthReport {
    const statuses = [...this.#findings.values()].map(({ status }) => status);
    return {
      status: (['critical', 'degraded'] as const).find((worst) => statuses.includes(worst)) ?? 'healthy',
      dependencies: Object.fromEntries(this.#findings),
      timestamp: new Date().toISOString(),
    };
  }
}
