/**
 * The alert rules. An incident is one match of a rule, and incidents with the same rule, tenant and key share an
 * alert.
 */
import type { AuditEvent } from '../api/audit-event.ts';
import type { Ledger } from '../ledger/ledger.ts';
import type { Incident } from '../ledger/stores/alerts.ts';
import { quote } from '../primitives/errors.ts';
import { HOUR, MINUTE, SECOND } from '../primitives/units.ts';

/** An incident that was found in audit events is over once it has not recurred for this long. */
const EVENT_INCIDENT_OPEN_MS = 15 * MINUTE;
/** An incident that was found by polling the ledger is over once no poll has seen it for this long. */
const ONGOING_INCIDENT_OPEN_MS = 10 * SECOND;

export interface RuleOptions {
  /** A run is slow once it has taken this many times the average of its type. */
  slowFactor: number;
  /** No run counts as slow before this many milliseconds. */
  slowAfter: number;
  /** How many CPU-seconds a tenant may use in an hour without an alert. */
  cpuSeconds: number;
  /**
   * A task raises an alert if it used more than this percentage of a CPU, and ran for at least `cpuFor`
   * milliseconds.
   */
  cpuPercent: number;
  cpuFor: number;
  /** How many denied connections of one tenant within a minute raise an alert. */
  denied: number;
  /** Tells whether an image is on the operator's trusted list. With no list, every image is trusted. */
  isTrusted(image: string): boolean;
}

const formatSeconds = (durationMs: number) => `${(durationMs / SECOND).toFixed(1)}s`;

/** Polls the ledger for runs that are slow, and for tenants that have used too much CPU this hour. */
export async function findOngoingIncidents(ledger: Ledger, options: RuleOptions): Promise<Incident[]> {
  const ongoing = { openMs: ONGOING_INCIDENT_OPEN_MS, recurs: false };
  const slow = (await ledger.alerts.overdue(options.slowFactor, options.slowAfter)).map(
    ({ uid, attempt, tenant, id, type, elapsed, mean }): Incident => ({
      rule: 'slow_run',
      tenant,
      task: id,
      key: `${uid}-${attempt}`,
      ...ongoing,
      message: `${quote(id)} has run for ${formatSeconds(elapsed)}, and ${type} tasks take ${formatSeconds(mean)} on average.`,
    }),
  );
  // The query reaches a few seconds back, so that a task that ends in the last second of an hour is not missed.
  const { items } = await ledger.usage.hourly({
    since: (await ledger.now()) - ONGOING_INCIDENT_OPEN_MS,
    limit: 100_000,
  });
  const overCpuLimit = items
    .filter(({ cpuSeconds }) => cpuSeconds > options.cpuSeconds)
    .map(
      ({ tenant, hour, cpuSeconds }): Incident => ({
        rule: 'tenant_cpu',
        tenant,
        task: null,
        key: hour,
        ...ongoing,
        message: `The tenant has used ${cpuSeconds} CPU-seconds in the hour from ${hour}.`,
      }),
    );
  return [...slow, ...overCpuLimit];
}

/**
 * Returns a function that finds incidents in audit events. It remembers recent denials, so it must get the events
 * in order.
 */
export function createEventRules(options: RuleOptions): (events: AuditEvent[]) => Incident[] {
  let denials: { tenant: string; at: number; count: number }[] = [];

  function countRecentDenials({ tenant_id: tenant, timestamp, details }: AuditEvent): number {
    const at = Date.parse(timestamp);
    denials = denials.filter((denial) => denial.at > at - MINUTE);
    const tenantDenials = denials.filter((denial) => denial.tenant === tenant);
    // Denials within one second share an entry, which is precise enough and bounds the list during a flood.
    const latest = tenantDenials.at(-1);
    const count = Number(details.count ?? 1);
    const earlierCount = tenantDenials.reduce((sum, denial) => sum + denial.count, 0);
    if (latest && latest.at > at - SECOND) latest.count += count;
    else denials.push({ tenant, at, count });
    return earlierCount + count;
  }

  function matchRules(event: AuditEvent): Pick<Incident, 'rule' | 'key' | 'message' | 'openMs'> | undefined {
    const {
      action,
      status,
      workload_id: id,
      image_name: image,
      cpu_usage_percent: percent,
      duration_ms: durationMs,
    } = event;
    if (action === 'submit' && image && !options.isTrusted(image))
      return {
        rule: 'untrusted_image',
        key: image,
        openMs: HOUR,
        message: `${quote(id)} uses the image ${quote(image)}, which is not on the trusted list.`,
      };
    if (action === 'execute' && (percent ?? 0) > options.cpuPercent && (durationMs ?? 0) >= options.cpuFor)
      return {
        rule: 'high_cpu',
        key: '',
        openMs: EVENT_INCIDENT_OPEN_MS,
        message: `${quote(id)} used ${percent}% of a CPU for ${formatSeconds(durationMs ?? 0)}.`,
      };
    const count = action === 'connect' && status === 'refused' ? countRecentDenials(event) : 0;
    if (count < options.denied) return undefined;
    const message = `${count} connections were denied within a minute, the last from ${quote(id)} to ${quote(event.details.host)}.`;
    return { rule: 'denied_burst', key: '', openMs: EVENT_INCIDENT_OPEN_MS, message };
  }

  return (events) => {
    const incidents = new Map<string, Incident>();
    for (const event of events) {
      const found = matchRules(event);
      const alertKey = `${found?.rule} ${event.tenant_id} ${found?.key}`;
      if (found && !incidents.has(alertKey))
        incidents.set(alertKey, { ...found, tenant: event.tenant_id, task: event.workload_id, recurs: true });
    }
    return [...incidents.values()];
  };
}
