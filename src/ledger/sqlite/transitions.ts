/** The steps that every change of a task's state is made of. The caller has checked that it may take them. */
import { randomUUID } from 'node:crypto';
import type { TaskFacts } from '../../tasks/events.ts';
import { hasEnded, type State } from '../../tasks/states.ts';
import { bareResult, type Result } from '../../tasks/task.ts';
import type { Actor, Lease, NewTask } from '../ledger.ts';
import { parentFailed } from '../refusals.ts';
import { addEvent } from './audit.ts';
import { getTask, pendingParents } from './reads.ts';
import { type FullTaskRow, type TaskRow, toFacts, toNeeds } from './rows.ts';
import type { Transaction } from './store.ts';

const lineFor = (delay: number) => (delay > 0 ? 'delayed' : 'ready');

export function insert(tx: Transaction, by: Actor, task: NewTask): FullTaskRow {
  const { id, type, queue, priority, reserves, digest, delay } = task;
  const row = tx
    .sql<TaskRow>(
      `INSERT INTO tasks (tenant, id, type, queue, needs, priority, memory, cpus, state, line, max_retries, lease_ms,
       created_at, due_at) VALUES (?, ?, ?, ?, ?, ?, ?, ?, 'queued', ?, ?, ?, ?, ?) RETURNING *`,
    )
    .get(
      [by.tenant, id, type, queue, toNeeds(task), priority, reserves.memory, reserves.cpus],
      [lineFor(delay), task.maxRetries, task.leaseMs, tx.now, tx.now + delay],
    ) as TaskRow;
  const [metadata, snapshot] = [JSON.stringify(task.metadata), JSON.stringify(task.snapshot)];
  const payload = JSON.stringify(task.payload) ?? null;
  const spec = [row.uid, digest, metadata, snapshot, JSON.stringify(task.onEnd), payload, task.body];
  tx.sql('INSERT INTO task_specs VALUES (?, ?, ?, ?, ?, ?, ?)').run(spec);

  const details = { queue, priority, metadata: task.metadata };
  addEvent(tx, by.id, row, { action: 'submit', status: 'success', spec_snapshot: task.snapshot, details });
  tx.announce({ kind: 'submitted', uid: String(row.uid), task: toFacts(row) });
  return { ...row, digest, metadata, snapshot, payload };
}

export function start<Row extends TaskRow>(tx: Transaction, row: Row, { worker, duration }: Lease): Row {
  tx.sql(
    `UPDATE tasks SET state = 'running', line = NULL, attempt = attempt + 1, worker = ?, claimed_until = ?,
     started_at = ?, heartbeat_until = ? + lease_ms, progress = NULL WHERE uid = ?`,
  ).run(worker, tx.now + duration, tx.now, tx.now, row.uid);
  const started = { ...row, state: 'running' as const, attempt: row.attempt + 1, started_at: tx.now };
  addEvent(tx, worker, started, { action: 'claim', status: 'success' });
  tx.announce({ kind: 'started', uid: String(row.uid), task: toFacts(started) });
  return started;
}

export function requeue(
  tx: Transaction,
  row: TaskRow,
  retriesUsed: number,
  delay: number,
  result?: Result,
): void {
  tx.sql(
    `UPDATE tasks SET state = 'queued', line = ?, retries_used = ?, due_at = ?, stop = NULL, claimed_until = NULL,
     ended_at = NULL, result = NULL WHERE uid = ?`,
  ).run(lineFor(delay), retriesUsed, tx.now + delay, row.uid);
  tx.announce({ kind: 'queued', uid: String(row.uid), task: factsAfter(tx, row, 'queued', result) });
}

/** Ends a task, and passes its fate on to those that wait for it, however long that chain is. */
export function end(tx: Transaction, actor: string, row: TaskRow, state: State, result: Result): void {
  const endings = [{ row, state, result }];
  const ending = new Set([row.uid]);
  for (const ended of endings) {
    close(tx, actor, ended.row, ended.state, ended.result);
    const children = tx.sql<TaskRow>(
      `SELECT tasks.* FROM task_parents JOIN tasks ON uid = child WHERE parent = ? AND line = 'blocked'`,
    );
    for (const child of children.all(ended.row.uid)) {
      const doom = ending.has(child.uid) ? undefined : heedParents(tx, actor, child);
      if (!doom) continue;
      ending.add(child.uid);
      endings.push({ row: child, state: 'cancelled', result: doom });
    }
  }
}

/** Blocks or frees a queued task as its parents stand. Gives the result to cancel it with, if one has failed. */
export function heedParents(tx: Transaction, actor: string, row: TaskRow): Result | undefined {
  const pending = pendingParents(tx, row.uid);
  const failed = pending.find(({ state }) => hasEnded(state));
  if (failed) {
    const error = parentFailed(failed.id, failed.state);
    addEvent(tx, actor, row, { action: 'cancel', status: 'success', error });
    return bareResult('cancelled', error);
  }
  const line = pending.length > 0 ? 'blocked' : lineFor(row.due_at - tx.now);
  tx.sql('UPDATE tasks SET line = ? WHERE uid = ?').run(line, row.uid);
  if (line !== 'blocked') tx.announce({ kind: 'unblocked' });
  return undefined;
}

function close(tx: Transaction, actor: string, row: TaskRow, state: State, result: Result): void {
  const update = tx.sql(
    'UPDATE tasks SET state = ?, line = NULL, claimed_until = NULL, ended_at = ?, result = ? WHERE uid = ?',
  );
  update.run(state, tx.now, JSON.stringify(result), row.uid);
  tx.announce({ kind: 'ended', uid: String(row.uid), task: factsAfter(tx, row, state, result) });

  const onEnd = tx
    .sql<{ on_end: string | null }>('SELECT on_end FROM task_specs WHERE uid = ?')
    .get(row.uid)?.on_end;
  if (!onEnd) return;
  const call: NewTask = JSON.parse(onEnd);
  const payload = { ...(call.payload as object), body: getTask(tx, row.tenant, row.id)?.task };
  insert(tx, { id: actor, tenant: row.tenant }, { ...call, id: `webhook-${randomUUID()}`, payload });
}

function factsAfter({ now }: Transaction, row: TaskRow, state: State, result?: Result): TaskFacts {
  const durationMs = row.state === 'running' ? now - (row.started_at ?? now) : undefined;
  return { ...toFacts(row), state, result, durationMs };
}

export function erase({ sql }: Transaction, uid: number): void {
  for (const table of ['tasks', 'task_specs', 'task_output', 'task_files'])
    sql(`DELETE FROM ${table} WHERE uid = ?`).run(uid);
  sql('DELETE FROM task_parents WHERE child = ? OR parent = ?').run(uid, uid);
}
