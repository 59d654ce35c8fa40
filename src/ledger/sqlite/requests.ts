/** The transitions that a user asks for. */
import { hasEnded } from '../../tasks/states.ts';
import { bareResult } from '../../tasks/task.ts';
import type { Actor, Entry, NewTask, SubmitOptions, Submitted } from '../ledger.ts';
import { idTaken, notRetryable, queueFull } from '../refusals.ts';
import { start } from './attempts.ts';
import { addEvent } from './audit.ts';
import { findTask, getTask } from './reads.ts';
import { type FullTaskRow, toEntry } from './rows.ts';
import type { Transaction } from './store.ts';

export function submit(tx: Transaction, by: Actor, tasks: NewTask[], options: SubmitOptions): Submitted[] {
  const submitted = tasks.map((task, index) => {
    const known = findTask(tx, by.tenant, task.id);
    if (known && known.digest !== task.digest) throw idTaken(task.id, index);
    if (known) return { ...toEntry(known), created: false };

    const row = insert(tx, by, task);
    if (!options.claim) tx.announce({ kind: 'queued', uid: String(row.uid), type: row.type });
    return { ...toEntry(options.claim ? start(tx, row, options.claim) : row), created: true };
  });
  if (!options.claim && submitted.some(({ created }) => created)) {
    const queued = tx
      .sql<{ depth: number }>('SELECT depth FROM queue_depths WHERE tenant = ?')
      .get(by.tenant);
    if (queued && queued.depth > options.maxQueued) throw queueFull(options.maxQueued);
  }
  return submitted;
}

function insert(tx: Transaction, by: Actor, task: NewTask): FullTaskRow {
  const { id, type, queue, priority, digest } = task;
  const [metadata, snapshot] = [JSON.stringify(task.metadata), JSON.stringify(task.snapshot)];
  const row = tx
    .sql<FullTaskRow>(
      `INSERT INTO tasks (tenant, id, type, queue, priority, state, max_retries, created_at, due_at)
       VALUES (?, ?, ?, ?, ?, 'queued', ?, ?, ?) RETURNING *`,
    )
    .get(by.tenant, id, type, queue, priority, task.maxRetries, tx.now, tx.now + task.delay) as FullTaskRow;
  tx.sql('INSERT INTO task_specs VALUES (?, ?, ?, ?, ?)').run(row.uid, digest, metadata, snapshot, task.body);
  addEvent(tx, by.id, row, {
    action: 'submit',
    status: 'success',
    spec_snapshot: task.snapshot,
    details: { queue, priority, metadata: task.metadata },
  });
  return { ...row, digest, metadata, snapshot };
}

export function cancel(tx: Transaction, by: Actor, id: string): Entry | undefined {
  const row = findTask(tx, by.tenant, id);
  if (!row || hasEnded(row.state) || row.cancel_requested) return row && toEntry(row);

  if (row.state === 'queued') {
    const result = JSON.stringify(bareResult('cancelled'));
    tx.sql(`UPDATE tasks SET state = 'cancelled', ended_at = ?, result = ? WHERE uid = ?`).run(
      tx.now,
      result,
      row.uid,
    );
  } else {
    tx.sql('UPDATE tasks SET cancel_requested = 1 WHERE uid = ?').run(row.uid);
  }
  addEvent(tx, by.id, row, { action: 'cancel', status: 'success' });
  tx.announce({ kind: row.state === 'queued' ? 'ended' : 'cancelling', uid: String(row.uid) });
  return getTask(tx, by.tenant, id);
}

export function retry(tx: Transaction, by: Actor, id: string): Entry | undefined {
  const row = findTask(tx, by.tenant, id);
  if (!row) return undefined;
  if (!hasEnded(row.state) || row.state === 'completed') throw notRetryable(id, row.state);

  tx.sql(
    `UPDATE tasks SET state = 'queued', retries_used = 0, cancel_requested = 0, due_at = ?, ended_at = NULL,
     result = NULL WHERE uid = ?`,
  ).run(tx.now, row.uid);
  tx.sql('DELETE FROM task_files WHERE uid = ?').run(row.uid);
  addEvent(tx, by.id, row, { action: 'retry', status: 'success' });
  tx.announce({ kind: 'queued', uid: String(row.uid), type: row.type });
  return getTask(tx, by.tenant, id);
}
