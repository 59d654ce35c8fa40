/**
 * Every change of a task's state is made of these steps. The caller has locked the task's row, and has checked
 * that the step is allowed.
 */
import { canonical } from '../../api/canonical.ts';
import type { TaskEventFields } from '../../api/events.ts';
import type { TaskState } from '../../api/states.ts';
import type { Result } from '../../api/task.ts';
import { MINUTE } from '../../primitives/units.ts';
import type { Actor, ClaimTerms, NewTask } from '../ledger.ts';
import { addEvent, specTextsOf } from './audit.ts';
import { laneName, withSuspectMark } from './lanes.ts';
import { type FullTaskRow, type SpecRow, type TaskRow, toEventFields } from './rows.ts';
import type { Transaction } from './transaction.ts';

/** An attempt that is up for adoption counts as lost if no other worker takes it over within this time. */
const ADOPTION_TIMEOUT_MS = 10 * MINUTE;

export const lineFor = (delay: number) => (delay > 0 ? 'delayed' : 'ready');

export function insertTask(tx: Transaction, by: Actor, uid: number, task: NewTask): FullTaskRow {
  const { id, type, queue, priority, reserves, digest, delay, body } = task;
  const metadata = JSON.stringify(task.metadata);
  const snapshot = canonical(task.snapshot);
  const payload = JSON.stringify(task.payload) ?? null;
  const row: TaskRow & SpecRow = {
    uid,
    tenant: by.tenant,
    id,
    type,
    queue,
    version: 0,
    lane: laneName(type, by.tenant, task),
    priority,
    memory: reserves.memory ?? null,
    cpus: reserves.cpus ?? null,
    image: task.snapshot.image ?? null,
    submitter: by.id,
    max_retries: task.maxRetries,
    lease_ms: task.leaseMs ?? null,
    created_at: tx.now,
    state: 'queued',
    line: task.after.length > 0 ? 'blocked' : lineFor(delay),
    place: null,
    attempt: 0,
    adoption: 0,
    retries_used: 0,
    stop: null,
    worker: '',
    reports: 0,
    handle: null,
    is_awaited: task.onEnd ? 1 : 0,
    claimed_until: null,
    heartbeat_until: null,
    due_at: tx.now + delay,
    started_at: null,
    ended_at: null,
    progress: null,
    result: null,
    digest,
    metadata,
    snapshot,
    on_end: task.onEnd ? JSON.stringify(task.onEnd) : null,
    payload,
    body,
  };
  tx.changes.push({ kind: 'submitted', uid: `${uid}`, task: toEventFields(row) });
  tx.addTask(row);
  addEvent(
    tx,
    by.id,
    row,
    { action: 'submit', status: 'success', details: { priority, queue } },
    specTextsOf(row),
  );
  return row;
}

export function startAttempt(tx: Transaction, row: TaskRow, { worker, duration }: ClaimTerms): void {
  tx.changeTask(row, {
    state: 'running',
    line: null,
    attempt: row.attempt + 1,
    adoption: 0,
    reports: 0,
    worker,
    claimed_until: tx.now + duration,
    started_at: tx.now,
    heartbeat_until: row.lease_ms === null ? null : tx.now + row.lease_ms,
    progress: null,
  });
  addEvent(tx, worker, row, { action: 'claim', status: 'success' });
  tx.changes.push({ kind: 'started', uid: `${row.uid}`, task: toEventFields(row) });
}

/** Restarts the task's lease, if it has one: the time within which its client must send a heartbeat. */
export function renewLease(tx: Transaction, row: TaskRow, leaseMs = row.lease_ms): void {
  if (leaseMs !== null) tx.changeTask(row, { heartbeat_until: tx.now + leaseMs });
}

/**
 * Lets another worker claim an attempt that is still running. Raising `adoption` changes the fencing token, which
 * keeps the previous worker from writing.
 */
export function offerForAdoption(tx: Transaction, row: TaskRow): void {
  tx.changeTask(row, {
    line: 'ready',
    adoption: row.adoption + 1,
    reports: 0,
    claimed_until: tx.now + ADOPTION_TIMEOUT_MS,
  });
}

export function adoptAttempt(tx: Transaction, row: TaskRow, { worker, duration }: ClaimTerms): void {
  const details = { from: row.worker };
  tx.changeTask(row, { line: null, worker, claimed_until: tx.now + duration });
  addEvent(tx, worker, row, { action: 'adopt', status: 'success', details });
}

interface Requeue {
  retriesUsed: number;
  delay: number;
  /** The result of the attempt that has just ended, if one has. */
  result?: Result;
  /** Whether the task may have killed its worker (see `losses.ts`). */
  isSuspect?: boolean;
}

export function requeue(
  tx: Transaction,
  row: TaskRow,
  { retriesUsed, delay, result, isSuspect = false }: Requeue,
): void {
  tx.changes.push({ kind: 'queued', uid: `${row.uid}`, task: eventFieldsAfter(tx, row, 'queued', result) });
  // An attempt that nobody adopted is still counted in its lane. Take it out first, because the task may move to
  // another lane below.
  if (row.line) tx.changeTask(row, { line: null });
  tx.changeTask(row, {
    state: 'queued',
    lane: withSuspectMark(row.lane, isSuspect),
    line: lineFor(delay),
    retries_used: retriesUsed,
    due_at: tx.now + Math.round(delay),
    stop: null,
    handle: null,
    claimed_until: null,
    ended_at: null,
    result: null,
  });
}

export function endTask(
  tx: Transaction,
  actor: string,
  row: TaskRow,
  state: TaskState,
  result: Result,
): void {
  tx.changes.push({ kind: 'ended', uid: `${row.uid}`, task: eventFieldsAfter(tx, row, state, result) });
  tx.changeTask(row, {
    state,
    line: null,
    handle: null,
    claimed_until: null,
    ended_at: tx.now,
    result: JSON.stringify(result),
  });
  if (row.is_awaited) tx.awaitedEnds.push({ row, actor });
}

export function askToStop(tx: Transaction, row: TaskRow, stop: TaskRow['stop']): void {
  tx.changeTask(row, { stop });
  tx.changes.push({ kind: 'stopping', uid: `${row.uid}` });
}

function eventFieldsAfter(
  { now }: Transaction,
  row: TaskRow,
  state: TaskState,
  result?: Result,
): TaskEventFields {
  const durationMs = row.state === 'running' ? now - (row.started_at ?? now) : undefined;
  const { tenant, id, type, queue, attempt } = row;
  return { tenant, id, type, queue, attempt, state, result, durationMs };
}
