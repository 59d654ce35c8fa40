import type { Schedule } from '../../tasks/schedule.ts';
import type { Reader } from '../database.ts';
import type { Actor, DueSchedule, NewSchedule, NewTask, Paging, Term } from '../ledger.ts';
import { tooManySchedules } from '../refusals.ts';
import { addEvent } from './audit.ts';
import { fence } from './duties.ts';
import { readPage } from './paging.ts';
import { getTask } from './reads.ts';
import { isoTime, isoTimeOrNull } from './rows.ts';
import type { Transaction } from './transaction.ts';
import { insert } from './transitions.ts';

interface ScheduleRow extends Pick<Schedule, 'id' | 'cron' | 'timezone'> {
  tenant: string;
  next_at: number | null;
  last_at: number | null;
  task: string;
}

export async function set(
  tx: Transaction,
  by: Actor,
  schedule: NewSchedule,
  limit: number,
): Promise<Schedule> {
  const { id, cron, timezone, nextAt, task } = schedule;
  // Setting the same timing again, as each start of a program may, must not skip a slot that is due.
  const [row] = await tx.all<ScheduleRow>(
    `INSERT INTO schedules AS old (tenant, id, cron, timezone, next_at, task) VALUES (?, ?, ?, ?, ?, ?)
     ON CONFLICT (tenant, id) DO UPDATE SET cron = excluded.cron, timezone = excluded.timezone, task = excluded.task,
     next_at = CASE WHEN old.cron = excluded.cron AND old.timezone = excluded.timezone
       THEN old.next_at ELSE excluded.next_at END RETURNING *`,
    ...[by.tenant, id, cron, timezone, nextAt, JSON.stringify(task)],
  );
  const over = await tx.all('SELECT 1 FROM schedules WHERE tenant = ? LIMIT 1 OFFSET ?', by.tenant, limit);
  if (over.length > 0) throw tooManySchedules(limit);
  const note = { spec_snapshot: task.snapshot, details: { schedule: id, cron, timezone } };
  addEvent(
    tx,
    by.id,
    { tenant: by.tenant, type: task.type },
    { action: 'schedule_set', status: 'success', ...note },
  );
  return toSchedule(row as ScheduleRow);
}

export function list(reader: Reader, tenant: string, paging: Paging) {
  return readPage(
    reader,
    { from: 'schedules', key: 'uid', order: 'asc', large: ['task'], toItem: toSchedule },
    { tenant },
    paging,
  );
}

export async function remove(tx: Transaction, by: Actor, id: string): Promise<Schedule | undefined> {
  const [row] = await tx.all<ScheduleRow>(
    'DELETE FROM schedules WHERE tenant = ? AND id = ? RETURNING *',
    by.tenant,
    id,
  );
  if (!row) return undefined;
  const details = { schedule: id };
  addEvent(tx, by.id, { tenant: by.tenant }, { action: 'schedule_delete', status: 'success', details });
  return toSchedule(row);
}

export function due(reader: Reader, limit: number): Promise<DueSchedule[]> {
  return reader.all(
    `SELECT CAST(uid AS TEXT) AS uid, cron, timezone, next_at AS slot, now_ms() AS now FROM schedules
     WHERE next_at <= now_ms() ORDER BY next_at LIMIT ?`,
    limit,
  );
}

export async function fire(tx: Transaction, term: Term, { uid, slot }: DueSchedule, nextAt: number | null) {
  await fence(tx, term);
  const [row] = await tx.all<ScheduleRow>(
    'UPDATE schedules SET last_at = next_at, next_at = ? WHERE uid = ? AND next_at = ? RETURNING *',
    ...[nextAt, Number(uid), slot],
  );
  if (!row) return;
  const id = `${row.id}@${isoTime(slot).replace('.000', '')}`;
  if (await getTask(tx, row.tenant, id)) return;
  const [taskUid] = await tx.newUids(1);
  insert(tx, { id: `schedule:${row.id}`, tenant: row.tenant }, taskUid as number, {
    ...JSON.parse(row.task),
    id,
  });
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
