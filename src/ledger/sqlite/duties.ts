/** Leadership as a lease on one row, and the maintenance that it fences. */
import { bareResult } from '../../tasks/task.ts';
import type { Lease, Term } from '../ledger.ts';
import { termOver } from '../refusals.ts';
import { conclude, type RetryDelay } from './attempts.ts';
import type { TaskRow } from './rows.ts';
import type { Transaction } from './store.ts';
import { erase } from './transitions.ts';

/** Long enough to be seen as unhealthy first. */
const FORGET_WORKER = 600_000;

export function lead({ sql, now }: Transaction, { worker, duration }: Lease): Term | undefined {
  return sql<Term>(
    `UPDATE leader SET epoch = epoch + (worker <> @worker), worker = @worker, until = @now + @duration
     WHERE worker = @worker OR until <= @now RETURNING worker, epoch`,
  ).get({ worker, now, duration });
}

export function resign({ sql }: Transaction, { epoch }: Term): void {
  sql(`UPDATE leader SET worker = '', until = 0, epoch = epoch + 1 WHERE epoch = ?`).run(epoch);
}

export function fence({ sql }: Transaction, { epoch }: Term): void {
  if (!sql('SELECT 1 FROM leader WHERE epoch = ?').get(epoch)) throw termOver();
}

export function reap(tx: Transaction, term: Term, limit: number, retryDelay: RetryDelay): number {
  fence(tx, term);
  const lost = tx.sql<TaskRow>('SELECT * FROM tasks WHERE claimed_until < ? LIMIT ?').all(tx.now, limit);
  for (const row of lost) {
    const result = bareResult('lost', `The worker ${row.worker} stopped renewing its claim.`);
    conclude(tx, term.worker, row, { verdict: 'retry', result }, retryDelay);
  }

  const abandoned = tx.sql<TaskRow>(
    `UPDATE tasks INDEXED BY tasks_running SET stop = 'lease_expired'
     WHERE claimed_until IS NOT NULL AND heartbeat_until < ? AND stop IS NULL RETURNING uid`,
  );
  for (const { uid } of abandoned.all(tx.now)) tx.announce({ kind: 'stopping', uid: String(uid) });
  return lost.length;
}

export function prune(tx: Transaction, term: Term, ageMs: number, limit: number): number {
  fence(tx, term);
  const old = tx.sql<TaskRow>('SELECT uid FROM tasks WHERE ended_at <= ? LIMIT ?').all(tx.now - ageMs, limit);
  for (const { uid } of old) erase(tx, uid);
  tx.sql('DELETE FROM lanes WHERE depth = 0').run();
  tx.sql('DELETE FROM workers WHERE seen_at < ?').run(tx.now - FORGET_WORKER);
  return old.length;
}
