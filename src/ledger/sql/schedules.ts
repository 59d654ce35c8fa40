import type { Schedule } from '../../api/schedule.ts';
import { MiB } from '../../primitives/units.ts';
import type { SqlReader } from '../database.ts';
import type { Actor, DueSchedule, Firing, LeaderTerm, NewSchedule, NewTask, Paging } from '../ledger.ts';
import { queueFull, tooManySchedules } from '../refusals.ts';
import { addEvent } from './audit.ts';
import { checkTerm } from './maintenance.ts';
import { readPage, takeUpToSize } from './paging.ts';
import { freePlaces } from './queue-limit.ts';
import { getTask } from './reads.ts';
import { isoTime, isoTimeOrNull } from './rows.ts';
import type { Transaction } from './transaction.ts';
import { insertTask } from './transitions.ts';

const MAX_DUE_BYTES = 8 * MiB;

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
  // Keep `next_at` if the timing is unchanged. A program may set the same schedule at each start, and that must
  // not skip a run that is due.
  const [row] = await tx.all<ScheduleRow>(
    `INSERT INTO schedules AS old (tenant, id, cron, timezone, next_at, task) VALUES (?, ?, ?, ?, ?, ?)
     ON CONFLICT (tenant, id) DO UPDATE SET cron = excluded.cron, timezone = excluded.timezone, task = excluded.task,
     next_at = CASE WHEN old.cron = excluded.cron AND old.timezone = excluded.timezone
       THEN old.next_at ELSE excluded.next_at END RETURNING *`,
    by.tenant,
    id,
    cron,
    timezone,
    nextAt,
    JSON.stringify(task),
  );
  const overLimit = await tx.all(
    'SELECT 1 FROM schedules WHERE tenant = ? LIMIT 1 OFFSET ?',
    by.tenant,
    limit,
  );
  if (overLimit.length > 0) throw tooManySchedules(limit);
  const note = { spec_snapshot: task.snapshot, details: { schedule: id, cron, timezone } };
  addEvent(
    tx,
    by.id,
    { tenant: by.tenant, type: task.type },
    { action: 'schedule_set', status: 'success', ...note },
  );
  return toSchedule(row as ScheduleRow);
}

export function list(reader: SqlReader, tenant: string, paging: Paging) {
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

export async function get(reader: SqlReader, tenant: string, id: string): Promise<Schedule | undefined> {
  const [row] = await reader.all<ScheduleRow>(
    'SELECT * FROM schedules WHERE tenant = ? AND id = ?',
    tenant,
    id,
  );
  return row && toSchedule(row);
}

export async function due(reader: SqlReader, limit: number): Promise<DueSchedule[]> {
  const found = await reader.all<{ uid: number; size: number }>(
    'SELECT uid, octet_length(task) AS size FROM schedules WHERE next_at <= now_ms() ORDER BY next_at LIMIT ?',
    limit,
  );
  if (found.length === 0) return [];
  const rows = await reader.all<ScheduleRow & { uid: number; next_at: number; now: number }>(
    'SELECT *, now_ms() AS now FROM schedules WHERE uid = ANY(?) AND next_at <= now_ms() ORDER BY next_at',
    takeUpToSize(found, MAX_DUE_BYTES).map(({ uid }) => uid),
  );
  return rows.map((row) => ({ ...toSchedule(row), uid: `${row.uid}`, slot: row.next_at, now: row.now }));
}

/**
 * Submits the task for one slot, a time at which the schedule is due, or audits why it was refused. It does
 * nothing if that slot has been fired already.
 */
export async function fire(tx: Transaction, term: LeaderTerm, { uid, slot }: DueSchedule, firing: Firing) {
  await checkTerm(tx, term);
  const [row] = await tx.all<ScheduleRow>(
    'UPDATE schedules SET last_at = next_at, next_at = ? WHERE uid = ? AND next_at = ? RETURNING *',
    firing.nextAt,
    Number(uid),
    slot,
  );
  if (!row) return;
  const { tenant } = row;
  const task: NewTask = { ...JSON.parse(row.task), id: `${row.id}@${isoTime(slot).replace('.000', '')}` };
  if (await getTask(tx, tenant, task.id)) return;

  const by = { id: `schedule:${row.id}`, tenant };
  const isFull = (await freePlaces(tx, tenant, firing.maxQueued)) < 1;
  const refusal = firing.refusal ?? (isFull ? queueFull(firing.maxQueued) : undefined);
  if (refusal) {
    const details = { code: refusal.code, schedule: row.id };
    const note = { action: 'submit', status: 'refused', error: refusal.message, details } as const;
    addEvent(tx, by.id, { tenant, id: task.id, type: task.type }, note);
  } else {
    const [taskUid] = await tx.newUids(1);
    insertTask(tx, by, taskUid as number, task);
  }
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
