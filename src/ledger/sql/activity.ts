/** Counts the attempts that ended in the last day, in intervals of ten seconds, for live charts. */
import type { Activity } from '../../api/audit-reports.ts';
import { DAY, SECOND } from '../../primitives/units.ts';
import type { BulkInsert, SqlReader } from '../database.ts';
import { conditionsFor } from './paging.ts';
import { isoTime } from './rows.ts';
import type { Transaction } from './transaction.ts';

const STEP_MS = 10 * SECOND;
const MAX_POINTS = 120;

const SUMS = ['count', 'failures', 'duration_ms', 'wait_ms'] as const;
type ActivityRow = { at: number; tenant: string } & Record<(typeof SUMS)[number], number>;

const ACTIVITY: BulkInsert<ActivityRow> = {
  table: 'activity',
  columns: ['at', 'tenant', ...SUMS],
  onConflict: `(at, tenant) DO UPDATE SET ${SUMS.map((sum) => `${sum} = activity.${sum} + excluded.${sum}`)}`,
};

export function addActivity(
  tx: Transaction,
  tenant: string,
  hasFailed: boolean,
  times: { due: number; started: number },
): void {
  const emptyRow = () => ({
    at: tx.now - (tx.now % STEP_MS),
    tenant,
    count: 0,
    failures: 0,
    duration_ms: 0,
    wait_ms: 0,
  });
  const row = tx.counterRow(ACTIVITY, tenant, emptyRow);
  row.count++;
  row.failures += Number(hasFailed);
  row.duration_ms += tx.now - times.started;
  row.wait_ms += Math.max(0, times.started - times.due);
}

export const pruneActivity = (tx: Transaction) =>
  tx.run('DELETE FROM activity WHERE at < ?', tx.now - DAY - STEP_MS);

export async function activity(
  reader: SqlReader,
  { tenant, span }: { tenant?: string; span: number },
): Promise<Activity> {
  const stepMs = STEP_MS * Math.ceil(span / MAX_POINTS / STEP_MS);
  const [{ now } = { now: 0 }] = await reader.all<{ now: number }>('SELECT now_ms() AS now');
  const length = Math.ceil(span / stepMs);
  const start = now - (now % stepMs) - (length - 1) * stepMs;
  const { sql, values } = conditionsFor({ tenant });
  const rows = await reader.all<ActivityRow>(
    `SELECT at - at % CAST(? AS bigint) AS at, ${SUMS.map((sum) => `sum(${sum}) AS ${sum}`)} FROM activity WHERE at >= ?${sql} GROUP BY 1`,
    stepMs,
    start,
    ...values,
  );
  const points = Array.from({ length }, (_, index) => {
    const at = start + index * stepMs;
    const row = rows.find((row) => row.at === at);
    const mean = (total?: number) => (row ? Math.round((total ?? 0) / row.count) : null);
    return {
      at: isoTime(at),
      count: row?.count ?? 0,
      failures: row?.failures ?? 0,
      meanDurationMs: mean(row?.duration_ms),
      meanWaitMs: mean(row?.wait_ms),
    };
  });
  return { stepMs, points };
}
