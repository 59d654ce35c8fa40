import type { Alert } from '../../api/audit-reports.ts';
import { DAY } from '../../primitives/units.ts';
import type { SqlReader } from '../database.ts';
import type { LeaderTerm, Paging } from '../ledger.ts';
import type { AlertFilter, Incident, Overdue } from '../stores/alerts.ts';
import { checkTerm } from './maintenance.ts';
import { readPage } from './paging.ts';
import { isoTime } from './rows.ts';
import type { Transaction } from './transaction.ts';

/** A type needs this many attempts in the last day before its mean duration is trusted. */
const MIN_SAMPLES = 10;
const MAX_OVERDUE = 100;

interface AlertRow extends Pick<Alert, 'id' | 'rule' | 'tenant' | 'task' | 'message'> {
  opened_at: number;
  open_until: number;
  now: number;
}

/**
 * Lists the running tasks that have taken longer than `leastMs`, and longer than `factor` times their type's mean.
 * Live sandboxes are left out, because one lasts for as long as its user likes.
 */
export function overdue(reader: SqlReader, factor: number, leastMs: number): Promise<Overdue[]> {
  return reader.all(
    `WITH means AS MATERIALIZED (
       SELECT type, sum(duration_ms) / sum(count) AS mean FROM usage WHERE hour >= now_ms() - ${DAY} AND type <> 'sandbox'
       GROUP BY type HAVING sum(count) >= ${MIN_SAMPLES})
     SELECT uid, attempt, tenant, type, now_ms() - started_at AS elapsed, mean,
       (SELECT id FROM task_specs WHERE task_specs.uid = tasks.uid) AS id
     FROM tasks JOIN means USING (type)
     WHERE state = 'running' AND now_ms() - started_at > ? AND now_ms() - started_at > mean * ?
     ORDER BY started_at LIMIT ${MAX_OVERDUE}`,
    leastMs,
    factor,
  );
}

/** Extends the alert of each incident that has one, and opens an alert for each of the others. */
export async function raise(tx: Transaction, term: LeaderTerm, incidents: Incident[]): Promise<void> {
  await checkTerm(tx, term);
  for (const { rule, tenant, key, task, message, openMs, recurs } of incidents) {
    const name = `${rule} ${tenant} ${key}`;
    const extended = await tx.all(
      'UPDATE alerts SET open_until = ? WHERE name = ? AND open_until > ? RETURNING id',
      tx.now + openMs,
      name,
      recurs ? tx.now : 0,
    );
    if (extended.length > 0) continue;
    tx.run(
      'INSERT INTO alerts (name, rule, tenant, task, message, opened_at, open_until) VALUES (?, ?, ?, ?, ?, ?, ?)',
      name,
      rule,
      tenant,
      task,
      message,
      tx.now,
      tx.now + openMs,
    );
  }
}

export function list(reader: SqlReader, { tenant, open, order = 'desc', ...paging }: AlertFilter & Paging) {
  const from = '(SELECT *, now_ms() AS now FROM alerts) AS alerts';
  const filters = {
    tenant,
    [open ? 'open_until - now > ?' : 'open_until - now <= ?']: open === undefined ? undefined : 0,
  };
  return readPage(reader, { from, key: 'id', order, large: ['message'], toItem: toAlert }, filters, paging);
}

function toAlert({ id, rule, tenant, task, message, opened_at, open_until, now }: AlertRow): Alert {
  const resolvedAt = open_until > now ? null : isoTime(open_until);
  return { id, rule, tenant, task, message, openedAt: isoTime(opened_at), resolvedAt };
}
