/** The transitions that a worker makes. Each reads its guard and writes under the one write lock. */
import { executeNote } from '../../tasks/audit-event.ts';
import { nextState, retryDelay } from '../../tasks/states.ts';
import { bareResult } from '../../tasks/task.ts';
import type { Attempt, Claim, Lease, Outcome, Report, Standing } from '../ledger.ts';
import { addEvent } from './audit.ts';
import type { TaskRow } from './rows.ts';
import type { Reader, Transaction } from './store.ts';

export function nextDue({ sql, now }: Reader, type: string): number | undefined {
  const next = sql<{ due_at: number }>(
    `SELECT due_at FROM tasks WHERE state = 'queued' AND type = ? ORDER BY due_at LIMIT 1`,
  ).get(type);
  return next && Math.max(0, next.due_at - now);
}

export function claim(tx: Transaction, type: string, limit: number, lease: Lease): Claim[] {
  const due = tx.sql<TaskRow & { body: string }>(
    `SELECT tasks.*, body FROM tasks INDEXED BY tasks_in_line JOIN task_specs USING (uid)
     WHERE state = 'queued' AND type = ? AND due_at <= ? ORDER BY due_at - priority * 1000, uid LIMIT ?`,
  );
  return due.all(type, tx.now, limit).map((row) => {
    const { uid, attempt, tenant, id, body } = start(tx, row, lease);
    return { uid: String(uid), attempt, tenant, id, type, body };
  });
}

export function start<Row extends TaskRow>(tx: Transaction, row: Row, { worker, duration }: Lease): Row {
  tx.sql(
    `UPDATE tasks SET state = 'running', attempt = attempt + 1, worker = ?, lease_until = ?, started_at = ?,
     progress = NULL
     WHERE uid = ?`,
  ).run(worker, tx.now + duration, tx.now, row.uid);
  const started = { ...row, state: 'running', attempt: row.attempt + 1, started_at: tx.now };
  addEvent(tx, worker, started, { action: 'claim', status: 'success' });
  return started;
}

/** The guard of every write by a worker. */
function running({ sql }: Reader, { uid, attempt }: Attempt): TaskRow | undefined {
  return sql<TaskRow>(`SELECT * FROM tasks WHERE uid = ? AND attempt = ? AND state = 'running'`).get(
    uid,
    attempt,
  );
}

export function standing(reader: Reader, attempt: Attempt): Standing {
  const row = running(reader, attempt);
  if (!row) return 'lost';
  return row.cancel_requested ? 'cancelled' : 'held';
}

export function renew(tx: Transaction, attempt: Attempt, { duration }: Lease): Standing {
  const now = standing(tx, attempt);
  if (now !== 'lost')
    tx.sql('UPDATE tasks SET lease_until = ? WHERE uid = ?').run(tx.now + duration, attempt.uid);
  return now;
}

export function record(tx: Transaction, attempt: Attempt, report: Report): boolean {
  const row = running(tx, attempt);
  if (row) append(tx, row, report);
  return row !== undefined;
}

export function finish(tx: Transaction, attempt: Attempt, outcome: Outcome): boolean {
  const row = running(tx, attempt);
  if (!row) return false;
  append(tx, row, outcome.report ?? {});
  end(tx, row, row.worker, outcome);
  return true;
}

function append(tx: Transaction, row: TaskRow, { output = [], notes = [], progress }: Report): void {
  if (progress) tx.sql('UPDATE tasks SET progress = ? WHERE uid = ?').run(progress, row.uid);
  const insert = tx.sql('INSERT INTO task_output VALUES (?, ?, ?, ?, ?)');
  for (const { stream, offset, bytes } of output)
    insert.run(row.uid, row.attempt, stream, offset + bytes.length, bytes);
  for (const note of notes) addEvent(tx, row.worker, row, note);
  if (output.length > 0) tx.announce({ kind: 'output', uid: String(row.uid) });
}

function expired({ sql, now }: Reader, limit: number): TaskRow[] {
  return sql<TaskRow>(`SELECT * FROM tasks WHERE state = 'running' AND lease_until < ? LIMIT ?`).all(
    now,
    limit,
  );
}

export function reap(tx: Transaction, worker: string, limit: number): number {
  const rows = expired(tx, limit);
  for (const row of rows) {
    const result = bareResult('lost', `The worker ${row.worker} stopped renewing its claim.`);
    end(tx, row, worker, { verdict: 'retry', result });
  }
  return rows.length;
}

function end(tx: Transaction, row: TaskRow, actor: string, outcome: Outcome): void {
  const { verdict, result, files = [], notes = [] } = outcome;
  const uid = String(row.uid);
  const state = nextState(verdict, {
    maxRetries: row.max_retries,
    retriesUsed: row.retries_used,
    cancelRequested: row.cancel_requested === 1,
  });

  if (state === 'queued') {
    const [cost, delay] = verdict === 'retry' ? [1, retryDelay(row.retries_used)] : [0, 0];
    tx.sql(
      `UPDATE tasks SET state = 'queued', lease_until = NULL, retries_used = retries_used + ?, due_at = ?
       WHERE uid = ?`,
    ).run(cost, tx.now + delay, uid);
    tx.announce({ kind: 'queued', uid, type: row.type });
  } else {
    const update = tx.sql(
      'UPDATE tasks SET state = ?, lease_until = NULL, ended_at = ?, result = ? WHERE uid = ?',
    );
    update.run(state, tx.now, JSON.stringify(result), uid);
    for (const { path, bytes } of files)
      tx.sql('INSERT INTO task_files VALUES (?, ?, ?)').run(uid, path, bytes);
    tx.announce({ kind: 'ended', uid });
  }
  for (const note of [executeNote(result, state), ...notes]) addEvent(tx, actor, row, note);
}
