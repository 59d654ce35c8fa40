import type { AuditEvent } from '../api/audit-event.ts';
import type { Ledger } from '../ledger/ledger.ts';
import type { Incident } from '../ledger/stores/alerts.ts';
import { quote } from '../primitives/errors.ts';
import { HOUR, MINUTE, SECOND } from '../primitives/units.ts';

/** How long an incident that shows in events must be quiet, to be over. */
const QUIET = 15 * MINUTE;
/** And one that is seen by looking. */
const UNSEEN = 10 * SECOND;

export interface RuleOptions {
  slowFactor: number;
  slowAfter: number;
  cpuSeconds: number;
  cpuPercent: number;
  cpuFor: number;
  denied: number;
  /** Every image is, unless there is a list. */
  isTrusted(image: string): boolean;
}

const seconds = (ms: number) => `${(ms / SECOND).toFixed(1)}s`;

/** What is wrong now, by the ledger's own tables. */
export async function standingIncidents(ledger: Ledger, options: RuleOptions): Promise<Incident[]> {
  const lasting = { openMs: UNSEEN, recurs: false };
  const slow = (await ledger.alerts.overdue(options.slowFactor, options.slowAfter)).map(
    ({ uid, attempt, tenant, id, type, elapsed, mean }): Incident => ({
      ...{ rule: 'slow_run', tenant, task: id, key: `${uid}-${attempt}`, ...lasting },
      message: `${quote(id)} has run for ${seconds(elapsed)}, and ${type} tasks take ${seconds(mean)} on average.`,
    }),
  );
  // From a moment ago, so that what ends in the last second of an hour is not missed.
  const { items } = await ledger.usage.hourly({ since: (await ledger.now()) - UNSEEN, limit: 100_000 });
  const hungry = items
    .filter(({ cpuSeconds }) => cpuSeconds > options.cpuSeconds)
    .map(
      ({ tenant, hour, cpuSeconds }): Incident => ({
        ...{ rule: 'tenant_cpu', tenant, task: null, key: hour, ...lasting },
        message: `The tenant has used ${cpuSeconds} CPU-seconds in the hour from ${hour}.`,
      }),
    );
  return [...slow, ...hungry];
}

/** Gives a function that finds incidents in the events that it is shown, in order. */
export function eventRules(options: RuleOptions): (events: AuditEvent[]) => Incident[] {
  let denials: { tenant: string; at: number; count: number }[] = [];

  function deniedWithinMinute({ tenant_id: tenant, timestamp, details }: AuditEvent): number {
    const at = Date.parse(timestamp);
    denials = denials.filter((denial) => denial.at > at - MINUTE);
    const own = denials.filter((denial) => denial.tenant === tenant);
    // One entry a second is fine enough, and bounds a flood.
    const latest = own.at(-1);
    const count = Number(details.count ?? 1);
    const before = own.reduce((sum, denial) => sum + denial.count, 0);
    if (latest && latest.at > at - SECOND) latest.count += count;
    else denials.push({ tenant, at, count });
    return before + count;
  }

  function judge(event: AuditEvent): Pick<Incident, 'rule' | 'key' | 'message' | 'openMs'> | undefined {
    const {
      action,
      status,
      workload_id: id,
      image_name: image,
      cpu_usage_percent: percent,
      duration_ms: ms,
    } = event;
    if (action === 'submit' && image && !options.isTrusted(image))
      return {
        rule: 'untrusted_image',
        key: image,
        openMs: HOUR,
        message: `${quote(id)} uses the image ${quote(image)}, which is not on the trusted list.`,
      };
    if (action === 'execute' && (percent ?? 0) > options.cpuPercent && (ms ?? 0) >= options.cpuFor)
      return {
        rule: 'high_cpu',
        key: '',
        openMs: QUIET,
        message: `${quote(id)} used ${percent}% of a CPU for ${seconds(ms ?? 0)}.`,
      };
    const count = action === 'connect' && status === 'refused' ? deniedWithinMinute(event) : 0;
    if (count < options.denied) return undefined;
    const message = `${count} connections were denied within a minute, the last from ${quote(id)} to ${quote(event.details.host)}.`;
    return { rule: 'denied_burst', key: '', openMs: QUIET, message };
  }

  return (events) => {
    const incidents = new Map<string, Incident>();
    for (const event of events) {
      const found = judge(event);
      const name = `${found?.rule} ${event.tenant_id} ${found?.key}`;
      if (found && !incidents.has(name))
        incidents.set(name, { ...found, tenant: event.tenant_id, task: event.workload_id, recurs: true });
    }
    return [...incidents.values()];
  };
}
