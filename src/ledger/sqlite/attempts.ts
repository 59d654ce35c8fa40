/** The writes of a worker. Each reads its guard and writes under the one write lock. */
import { executeNote } from '../../tasks/audit-event.ts';
import { nextState } from '../../tasks/states.ts';
import type { Attempt, Lease, Outcome, Report, Standing } from '../ledger.ts';
import { addEvent } from './audit.ts';
import type { TaskRow } from './rows.ts';
import type { Reader, Transaction } from './store.ts';
import { end, requeue } from './transitions.ts';

/** The wait before a retry, given how many there have been. */
export type RetryDelay = (retriesUsed: number) => number;

/** The guard of every write by a worker. */
function running({ sql }: Reader, { uid, attempt }: Attempt): TaskRow | undefined {
  return sql<TaskRow>(`SELECT * FROM tasks WHERE uid = ? AND attempt = ? AND state = 'running'`).get(
    uid,
    attempt,
  );
}

export function standing(reader: Reader, attempt: Attempt): Standing {
  const row = running(reader, attempt);
  return row ? (row.stop ?? 'held') : 'lost';
}

export function renew(tx: Transaction, attempt: Attempt, { duration }: Lease): Standing {
  const now = standing(tx, attempt);
  if (now !== 'lost')
    tx.sql('UPDATE tasks SET claimed_until = ? WHERE uid = ?').run(tx.now + duration, attempt.uid);
  return now;
}

export function record(tx: Transaction, attempt: Attempt, report: Report): boolean {
  const row = running(tx, attempt);
  if (row) append(tx, row, report);
  return row !== undefined;
}

export function finish(tx: Transaction, attempt: Attempt, outcome: Outcome, retryDelay: RetryDelay): boolean {
  const row = running(tx, attempt);
  if (row) conclude(tx, row.worker, row, outcome, retryDelay);
  return row !== undefined;
}

function append(tx: Transaction, row: TaskRow, { output = [], notes = [], progress }: Report): void {
  if (progress) tx.sql('UPDATE tasks SET progress = ? WHERE uid = ?').run(progress, row.uid);
  for (const { stream, offset, bytes } of output) {
    tx.sql('INSERT INTO task_output VALUES (?, ?, ?, ?, ?)').run(
      row.uid,
      row.attempt,
      stream,
      offset + bytes.length,
      bytes,
    );
  }
  for (const note of notes) addEvent(tx, row.worker, row, note);
  if (output.length > 0) tx.announce({ kind: 'output', uid: String(row.uid) });
}

export function conclude(
  tx: Transaction,
  actor: string,
  row: TaskRow,
  outcome: Outcome,
  retryDelay: RetryDelay,
): void {
  const { verdict, result, report = {}, files = [], notes = [] } = outcome;
  const used = row.retries_used;
  const state = nextState(verdict, { maxRetries: row.max_retries, retriesUsed: used, stop: row.stop });
  append(tx, row, report);
  for (const note of [executeNote(result, state), ...notes]) addEvent(tx, actor, row, note);

  if (state !== 'queued') {
    for (const { path, bytes } of files)
      tx.sql('INSERT INTO task_files VALUES (?, ?, ?)').run(row.uid, path, bytes);
    end(tx, actor, row, state, result);
  } else if (verdict === 'retry') {
    requeue(tx, row, used + 1, outcome.retryInMs ?? retryDelay(used), result);
  } else {
    requeue(tx, row, used, 0, result);
  }
}
