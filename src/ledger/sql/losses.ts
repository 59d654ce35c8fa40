/**
 * Decides which tasks use up a retry when their worker dies or stalls, and their attempts are lost. The ledger
 * cannot see which task was the cause.
 *
 * A task that was lost alone uses up a retry. Tasks that were lost together start again without using one. A task
 * that this happens to twice in a row becomes a suspect: it moves to a lane from which each worker runs only one
 * task at a time, and from then on each loss uses up a retry. So a task that kills its worker runs out of retries,
 * and the tasks that ran beside it complete.
 */
import { isSuspect } from './lanes.ts';
import type { TaskRow } from './rows.ts';
import type { Transaction } from './transaction.ts';

const SHARED_LOSSES_UNTIL_SUSPECT = 2;

export interface Blame {
  isRetryFree: boolean;
  isSuspect: boolean;
  /** How many of the task's attempts in a row were lost together with other tasks. */
  sharedLosses: number;
}

/**
 * Gives the blame for each lost attempt, by uid. Call it before any of them is ended, because it counts the tasks
 * that their workers are running.
 */
export async function assignBlame(tx: Transaction, lost: TaskRow[]): Promise<Map<number, Blame>> {
  const workers = [...new Set(lost.map(({ worker }) => worker))].sort();
  const [running, earlierLosses, histories] = await Promise.all([
    tx.all<{ worker: string; count: number }>(
      `SELECT worker, count(*) AS count FROM tasks WHERE state = 'running' AND worker = ANY(?) GROUP BY worker`,
      workers,
    ),
    tx.all<{ worker: string; at: number }>(
      'SELECT worker, at FROM worker_losses WHERE worker = ANY(?)',
      workers,
    ),
    tx.all<{ uid: number; shared_losses: number }>(
      'SELECT uid, shared_losses FROM task_retries WHERE uid = ANY(?)',
      lost.map(({ uid }) => uid),
    ),
  ]);
  for (const worker of workers) {
    tx.run(
      'INSERT INTO worker_losses VALUES (?, ?) ON CONFLICT (worker) DO UPDATE SET at = excluded.at',
      worker,
      tx.now,
    );
  }

  // Tells whether the worker was running other tasks too. Its claims run out at different times, so those tasks
  // may have been recorded as lost already.
  const ranWithOthers = ({ worker, started_at }: TaskRow) =>
    running.some((row) => row.worker === worker && row.count > 1) ||
    earlierLosses.some((loss) => loss.worker === worker && loss.at > (started_at ?? Infinity));
  const sharedBefore = new Map(histories.map(({ uid, shared_losses }) => [uid, shared_losses]));

  function blameOf(row: TaskRow): Blame {
    const isRetryFree = !isSuspect(row.lane) && ranWithOthers(row);
    const sharedLosses = (sharedBefore.get(row.uid) ?? 0) + Number(isRetryFree);
    return { isRetryFree, sharedLosses, isSuspect: sharedLosses >= SHARED_LOSSES_UNTIL_SUSPECT };
  }
  return new Map(lost.map((row) => [row.uid, blameOf(row)]));
}
