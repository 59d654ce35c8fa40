import type { Schedule } from '../../tasks/schedule.ts';
import type { Actor, DueSchedule, NewSchedule, NewTask, Paging, Term } from '../ledger.ts';
import { tooManySchedules } from '../refusals.ts';
import { addEvent } from './audit.ts';
import { fence } from './duties.ts';
import { findTask } from './reads.ts';
import { isoTime, isoTimeOrNull, toPage } from './rows.ts';
import type { Reader, Transaction } from './store.ts';
import { insert } from './transitions.ts';

interface ScheduleRow extends Pick<Schedule, 'id' | 'cron' | 'timezone'> {
  uid: number;
  tenant: string;
  next_at: number | null;
  last_at: number | null;
  task: string;
}

export function set(
  tx: Transaction,
  by: Actor,
  { id, cron, timezone, nextAt, task }: NewSchedule,
  limit: number,
): Schedule {
  // Setting the same timing again, as each start of a program may, must not skip a slot that is due.
  const row = tx
    .sql<ScheduleRow>(
      `INSERT INTO schedules (tenant, id, cron, timezone, next_at, task) VALUES (?, ?, ?, ?, ?, ?)
       ON CONFLICT DO UPDATE SET cron = excluded.cron, timezone = excluded.timezone, task = excluded.task,
       next_at = iif(cron = excluded.cron AND timezone = excluded.timezone, next_at, excluded.next_at) RETURNING *`,
    )
    .get(by.tenant, id, cron, timezone, nextAt, JSON.stringify(task)) as ScheduleRow;
  if (tx.sql('SELECT 1 FROM schedules WHERE tenant = ? LIMIT 1 OFFSET ?').get(by.tenant, limit))
    throw tooManySchedules(limit);
  const note = { spec_snapshot: task.snapshot, details: { schedule: id, cron, timezone } };
  addEvent(
    tx,
    by.id,
    { tenant: by.tenant, type: task.type },
    { action: 'schedule_set', status: 'success', ...note },
  );
  return toSchedule(row);
}

export function list({ sql }: Reader, tenant: string, { limit, cursor }: Paging) {
  const rows = sql<ScheduleRow>('SELECT * FROM schedules WHERE tenant = ? AND uid > ? ORDER BY uid');
  return toPage(rows.iterate(tenant, Number(cursor ?? 0)), limit, (row) => row.uid, toSchedule);
}

export function remove(tx: Transaction, by: Actor, id: string): Schedule | undefined {
  const row = tx
    .sql<ScheduleRow>('DELETE FROM schedules WHERE tenant = ? AND id = ? RETURNING *')
    .get(by.tenant, id);
  if (row)
    addEvent(
      tx,
      by.id,
      { tenant: by.tenant },
      { action: 'schedule_delete', status: 'success', details: { schedule: id } },
    );
  return row && toSchedule(row);
}

export function due({ sql, now }: Reader, limit: number): DueSchedule[] {
  const rows = sql<Omit<DueSchedule, 'now'>>(
    'SELECT CAST(uid AS TEXT) AS uid, cron, timezone, next_at AS slot FROM schedules WHERE next_at <= ? ORDER BY next_at LIMIT ?',
  );
  return rows.all(now, limit).map((row) => ({ ...row, now }));
}

export function fire(tx: Transaction, term: Term, { uid, slot }: DueSchedule, nextAt: number | null): void {
  fence(tx, term);
  const advance = tx.sql<ScheduleRow>(
    'UPDATE schedules SET last_at = next_at, next_at = ? WHERE uid = ? AND next_at = ? RETURNING *',
  );
  const row = advance.get(nextAt, uid, slot);
  if (!row) return;
  const id = `${row.id}@${isoTime(slot).replace('.000', '')}`;
  if (findTask(tx, row.tenant, id)) return;
  insert(tx, { id: `schedule:${row.id}`, tenant: row.tenant }, { ...JSON.parse(row.task), id });
}

function toSchedule({ id, cron, timezone, next_at, last_at, task }: ScheduleRow): Schedule {
  const { type, snapshot }: NewTask = JSON.parse(task);
  return {
    id,
    cron,
    timezone,
    type,
    spec: snapshot,
    nextAt: isoTimeOrNull(next_at),
    lastAt: isoTimeOrNull(last_at),
  };
}
