/** Sums what each tenant has used, by the hour in which its attempts end. */
import type { AuditNote } from '../../api/audit-event.ts';
import type { HourlyUsage } from '../../api/audit-reports.ts';
import { HOUR, SECOND } from '../../primitives/units.ts';
import type { BulkInsert, SqlReader } from '../database.ts';
import type { Paging } from '../ledger.ts';
import type { Span } from '../stores/audit.ts';
import { conditionsFor } from './paging.ts';
import { isoTime, type TaskRow } from './rows.ts';
import type { Transaction } from './transaction.ts';

const SUMS = ['count', 'duration_ms', 'cpu_seconds', 'memory_seconds', 'cost_usd'] as const;
export type UsageRow = { hour: number; tenant: string; type: string } & Record<(typeof SUMS)[number], number>;

export const USAGE: BulkInsert<UsageRow> = {
  table: 'usage',
  columns: ['hour', 'tenant', 'type', ...SUMS],
  onConflict: `(hour, tenant, type) DO UPDATE SET ${SUMS.map((sum) => `${sum} = usage.${sum} + excluded.${sum}`)}`,
};

export const hourOf = (time: number) => time - (time % HOUR);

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
