/** This is the leader's work on tasks. Rows that other transactions have locked are left for the next round. */
import { bareResult } from '../../api/task.ts';
import { DAY } from '../../primitives/units.ts';
import type { SqlReader } from '../database.ts';
import type { ExpiringLease, LeaderTerm } from '../ledger.ts';
import { notLeader } from '../refusals.ts';
import { pruneActivity } from './activity.ts';
import { type AttemptPolicy, type EndingRow, finishAttempt, SELECT_ENDING_ROWS } from './attempts.ts';
import { deleteTasks } from './deletion.ts';
import { assignBlame } from './losses.ts';
import { SELECT_TASKS, type TaskRow } from './rows.ts';
import type { Transaction } from './transaction.ts';
import { askToStop, renewLease } from './transitions.ts';

/** A worker that has stopped checking in stays in the list for this long, so that it can be seen as unhealthy. */
const WORKER_RETENTION_MS = 600_000;

/**
 * Refuses a write from a leader whose term is over. The lock makes the next leader wait for this commit, so no
 * write of an old term follows one of a new term.
 */
export async function checkTerm(tx: Transaction, { epoch }: LeaderTerm): Promise<void> {
  const current = await tx.all('SELECT 1 FROM leader WHERE epoch = ? FOR SHARE', epoch);
  if (current.length === 0) throw notLeader();
}

/**
 * Handles the attempts whose claim has run out. One whose box can be reached again is put up for adoption, so that
 * another worker takes it over, unless it was already waiting for that. The others end as lost.
 */
export async function reapClaims(
  tx: Transaction,
  term: LeaderTerm,
  limit: number,
  policy: AttemptPolicy,
): Promise<number> {
  await checkTerm(tx, term);
  const lost = await tx.lockTasks<EndingRow>(
    `${SELECT_ENDING_ROWS} WHERE state = 'running' AND claimed_until < ? LIMIT ? FOR UPDATE OF tasks SKIP LOCKED`,
    tx.now,
    limit,
  );
  if (lost.length === 0) return 0;
  const isAdoptable = (row: TaskRow) => row.handle !== null && row.line === null;
  const blames = await assignBlame(
    tx,
    lost.filter((row) => !isAdoptable(row)),
  );
  for (const row of lost) {
    const result = bareResult('lost', `The worker ${row.worker} stopped renewing its claim.`);
    const verdict = isAdoptable(row) ? 'detach' : 'lose';
    finishAttempt(tx, term.worker, row, { verdict, result }, policy, blames.get(row.uid));
  }
  return lost.length;
}

/**
 * A lease is the time within which a task's client must send a heartbeat. This lists the tasks whose lease has run
 * out, and the tasks of `tenant` that have used a tenth of theirs.
 */
export async function expiringLeases(reader: SqlReader, tenant?: string): Promise<ExpiringLease[]> {
  const rows = await reader.all<Pick<TaskRow, 'uid' | 'tenant' | 'id'> & { remaining: number }>(
    `SELECT uid, tasks.tenant, id, heartbeat_until - now_ms() AS remaining FROM tasks JOIN task_specs USING (uid)
     WHERE state = 'running' AND stop IS NULL AND heartbeat_until IS NOT NULL
     AND heartbeat_until - now_ms() < CASE WHEN tasks.tenant = ? THEN lease_ms * 9 / 10 ELSE 0 END`,
    tenant,
  );
  return rows.map(({ uid, remaining, ...task }) => ({ ...task, uid: `${uid}`, isOver: remaining < 0 }));
}

export async function settleLeases(
  tx: Transaction,
  term: LeaderTerm,
  { renew, expire }: { renew: string[]; expire: string[] },
) {
  await checkTerm(tx, term);
  const renewed = new Set(renew);
  const uids = [...renew, ...expire].map(Number);
  for (const row of await tx.lockTasks(
    `${SELECT_TASKS} WHERE uid = ANY(?) FOR UPDATE OF tasks SKIP LOCKED`,
    uids,
  )) {
    if (row.state !== 'running' || row.stop) continue;
    if (renewed.has(`${row.uid}`)) renewLease(tx, row);
    else if ((row.heartbeat_until ?? Infinity) < tx.now) askToStop(tx, row, 'lease_expired');
  }
}

/**
 * Deletes up to `limit` tasks that ended `ageMs` or more ago, and counts them. It also clears old rows from the
 * smaller tables.
 */
export async function prune(
  tx: Transaction,
  term: LeaderTerm,
  ageMs: number,
  limit: number,
): Promise<number> {
  await checkTerm(tx, term);
  const text = 'SELECT uid, state FROM tasks WHERE ended_at <= ? LIMIT ? FOR UPDATE SKIP LOCKED';
  const old = await tx.all<TaskRow>(text, tx.now - ageMs, limit);
  deleteTasks(tx, old);
  pruneActivity(tx);
  tx.run('DELETE FROM keys WHERE expires_at < ?', tx.now - DAY);
  // Every bucket refills within this time, so older rows can be deleted. Rows with `at = 0` are named locks, and
  // stay.
  tx.run('DELETE FROM buckets WHERE at > 0 AND at < ?', tx.now - 365 * DAY);
  tx.run('DELETE FROM alerts WHERE open_until < ?', tx.now - Math.max(ageMs, DAY));
  tx.run('DELETE FROM worker_losses WHERE at < ?', tx.now - DAY);
  tx.run('DELETE FROM breaker_resets WHERE at < ?', tx.now - DAY);
  tx.run('DELETE FROM workers WHERE seen_at < ?', tx.now - WORKER_RETENTION_MS);
  for (const [table, key] of Object.entries({ lanes: 'name', backlogs: 'tenant, type' }))
    tx.run(
      `DELETE FROM ${table} WHERE (${key}) IN (SELECT ${key} FROM ${table} WHERE depth = 0 FOR UPDATE SKIP LOCKED)`,
    );
  return old.length;
}
