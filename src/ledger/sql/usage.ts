/**
 * Sums what each tenant has used, by the hour in which its attempts end, and stores and checks the tenants'
 * quotas.
 */
import type { AuditNote } from '../../api/audit-event.ts';
import { ALL, type HourlyUsage, type Quota } from '../../api/audit-reports.ts';
import { HOUR, SECOND } from '../../primitives/units.ts';
import type { BulkInsert, SqlReader } from '../database.ts';
import type { Actor, Paging } from '../ledger.ts';
import type { Span } from '../stores/audit.ts';
import { addEvent } from './audit.ts';
import { conditionsFor } from './paging.ts';
import { isoTime, type TaskRow } from './rows.ts';
import type { Transaction } from './transaction.ts';

const SUMS = ['count', 'duration_ms', 'cpu_seconds', 'memory_seconds', 'cost_usd'] as const;
type UsageRow = { hour: number; tenant: string; type: string } & Record<(typeof SUMS)[number], number>;

const USAGE: BulkInsert<UsageRow> = {
  table: 'usage',
  columns: ['hour', 'tenant', 'type', ...SUMS],
  onConflict: `(hour, tenant, type) DO UPDATE SET ${SUMS.map((sum) => `${sum} = usage.${sum} + excluded.${sum}`)}`,
};

const hourOf = (time: number) => time - (time % HOUR);

export function addUsage(tx: Transaction, { tenant, type }: TaskRow, note: AuditNote): void {
  const zero = { count: 0, duration_ms: 0, cpu_seconds: 0, memory_seconds: 0, cost_usd: 0 };
  const row = tx.counterRow(USAGE, `${tenant} ${type}`, () => ({
    hour: hourOf(tx.now),
    tenant,
    type,
    ...zero,
  }));
  row.count++;
  row.duration_ms += note.duration_ms ?? 0;
  row.cpu_seconds += note.cpu_seconds ?? 0;
  row.memory_seconds += ((note.memory_usage_mb ?? 0) * (note.duration_ms ?? 0)) / SECOND;
  row.cost_usd += note.cost_estimate_usd ?? 0;
}

export async function hourlyUsage(
  reader: SqlReader,
  { tenant, since = 0, until, limit, cursor }: Span & Paging,
) {
  const read = (from: number, before: number | undefined, maxRows: number) => {
    const { sql, values } = conditionsFor({ tenant, 'hour < ?': before });
    return reader.all<UsageRow>(
      `SELECT hour, tenant, ${SUMS.map((sum) => `sum(${sum}) AS ${sum}`)} FROM usage WHERE hour >= ?${sql}
       GROUP BY hour, tenant ORDER BY hour, tenant LIMIT ?`,
      from,
      ...values,
      maxRows,
    );
  };
  const from = Math.max(hourOf(since), Number(cursor ?? 0));
  const rows = await read(from, until, limit + 1);
  const nextPageHour = rows.length > limit ? (rows[limit - 1] as UsageRow).hour + HOUR : undefined;
  // A page must not end in the middle of an hour, so read again up to the end of its last hour.
  const wholeHours = nextPageHour ? await read(from, nextPageHour, Number.MAX_SAFE_INTEGER) : rows;
  return { items: wholeHours.map(toUsage), nextCursor: nextPageHour ? `${nextPageHour}` : null };
}

function toUsage({ tenant, hour, count, cpu_seconds, memory_seconds, cost_usd }: UsageRow): HourlyUsage {
  return {
    tenant,
    hour: isoTime(hour),
    count,
    cpuSeconds: Number(cpu_seconds.toFixed(3)),
    memorySeconds: Number(memory_seconds.toFixed(6)),
    costUsd: Number(cost_usd.toFixed(12)),
  };
}

export function quotas(reader: SqlReader): Promise<Quota[]> {
  return reader.all('SELECT tenant, concurrency, cpu_seconds AS "cpuSeconds" FROM quotas ORDER BY tenant');
}

export async function setQuota(tx: Transaction, by: Actor, quota: Quota): Promise<Quota> {
  const { tenant, concurrency, cpuSeconds } = quota;
  await tx.takeLock(`quota:${tenant}`);
  tx.run('DELETE FROM quotas WHERE tenant = ?', tenant);
  if (concurrency !== null || cpuSeconds !== null)
    tx.run('INSERT INTO quotas VALUES (?, ?, ?)', tenant, concurrency, cpuSeconds);
  addEvent(tx, by.id, { tenant: by.tenant }, { action: 'quota_set', status: 'success', details: { quota } });
  tx.changes.push({ kind: 'unblocked' });
  return quota;
}

/** Gives the tenant's own quota, or else the default for all tenants. */
export const quotaOf = (all: Quota[], tenant: string) =>
  all.find((quota) => quota.tenant === tenant) ?? all.find((quota) => quota.tenant === ALL);

/**
 * Gives `room`, how many more tasks a tenant may start, and `limit`, which describes the limit that applies if
 * `room` is 0. `adoptable` counts its running attempts that wait for another worker to take them over, which need
 * no room.
 */
export async function roomUnderQuota(
  reader: SqlReader,
  { concurrency, cpuSeconds }: Quota,
  tenant: string,
  now: number,
) {
  const [{ running, adoptable, used } = { running: 0, adoptable: 0, used: 0 }] = await reader.all<{
    running: number;
    adoptable: number;
    used: number;
  }>(
    `SELECT count(*) AS running, count(line) AS adoptable,
     (SELECT coalesce(sum(cpu_seconds), 0) FROM usage WHERE hour = ? AND tenant = ?) AS used
     FROM tasks WHERE tenant = ? AND state = 'running'`,
    hourOf(now),
    tenant,
    tenant,
  );
  if (used >= (cpuSeconds ?? Infinity))
    return { room: 0, adoptable, limit: `${cpuSeconds} CPU-seconds an hour` };
  return {
    room: Math.max(0, (concurrency ?? Infinity) - running),
    adoptable,
    limit: `${concurrency} running at once`,
  };
}
