/** These are a worker's writes. Each locks its task, and does nothing unless the worker's claim still holds. */
import { executeNote, type Prices } from '../../api/execution.ts';
import { isFailure, nextState, type Verdict } from '../../api/states.ts';
import type { SqlReader } from '../database.ts';
import type {
  AttemptId,
  AttemptOutcome,
  AttemptReport,
  ClaimStatus,
  ClaimTerms,
  ClaimToken,
} from '../ledger.ts';
import { addActivity } from './activity.ts';
import { addEvent, specTextsOf } from './audit.ts';
import type { OutputPiece } from './files.ts';
import { assignBlame, type Blame } from './losses.ts';
import { RETRIES, type SpecRow, selectTasks, type TaskRow } from './rows.ts';
import type { Transaction } from './transaction.ts';
import { endTask, offerForAdoption, requeue } from './transitions.ts';
import { addUsage } from './usage.ts';

/** The operator's settings that apply when an attempt ends. */
export interface AttemptPolicy {
  /** Gives the wait before a retry, from the number of retries so far. */
  retryDelay(retriesUsed: number): number;
  prices: Prices;
}

/**
 * A task's row, plus the parts of its spec that are copied into the audit event at the end of an attempt, so that
 * the event can be read alone.
 */
export type EndingRow = TaskRow & Pick<SpecRow, 'metadata' | 'snapshot'>;
export const SELECT_ENDING_ROWS = selectTasks('metadata', 'snapshot');

/** What a worker reports about an attempt. An update with an outcome is the attempt's last. */
export interface AttemptUpdate {
  token: ClaimToken;
  report?: AttemptReport;
  /**
   * These are pieces of the files that a later outcome with this verdict will name (see `files.ts`). They are refused
   * if that verdict would queue the task again, because a task keeps only the files of its last attempt.
   */
  files?: { pieces: OutputPiece[]; verdict: Verdict };
  outcome?: AttemptOutcome;
}

/** Estimates the bytes that an update writes, to bound the size of a batch. */
export function sizeOfUpdate({ report, files, outcome }: AttemptUpdate): number {
  const sizeOf = (pieces: { bytes: Buffer }[] = []) =>
    pieces.reduce((sum, { bytes }) => sum + bytes.length, 0);
  const { value } = outcome?.result ?? {};
  const valueSize = value === undefined ? 0 : JSON.stringify(value).length;
  return (
    4000 * (1 + (report?.notes?.length ?? 0)) +
    sizeOf(report?.output) +
    sizeOf(files?.pieces) +
    sizeOf(outcome?.files) +
    valueSize
  );
}

type ClaimColumns = Pick<TaskRow, 'uid' | 'state' | 'attempt' | 'adoption' | 'stop'>;

/**
 * Checks a worker's fencing token, which guards each of its writes. The token is the number of the attempt, plus
 * how often the attempt has been put up for adoption (offered to other workers while it runs).
 */
function isClaimedBy(row: ClaimColumns | undefined, claim: AttemptId | ClaimToken): row is ClaimColumns {
  if (row?.state !== 'running' || row.attempt !== claim.attempt) return false;
  return !('adoption' in claim) || row.adoption === claim.adoption;
}

const statusOf = (row: ClaimColumns | undefined, claim: AttemptId): ClaimStatus =>
  isClaimedBy(row, claim) ? (row.stop ?? 'held') : 'lost';

const uidsOf = (attempts: AttemptId[]) => attempts.map(({ uid }) => Number(uid));
const byUid = <Row extends ClaimColumns>(rows: Row[]) => new Map(rows.map((row) => [`${row.uid}`, row]));

/**
 * Reading a row costs more than anything else that a short task needs from the ledger. So the row that a claim wrote
 * is kept with that claim, and serves the claim's first write, unless the stored row has changed since.
 */
const claimedRows = new WeakMap<ClaimToken, EndingRow>();

export function keepClaimedRow(claim: ClaimToken, row: TaskRow | EndingRow): void {
  if ('snapshot' in row) claimedRows.set(claim, row);
}

async function lockAttempts(tx: Transaction, tokens: ClaimToken[]): Promise<Map<string, EndingRow>> {
  const kept = new Map<number, EndingRow>();
  for (const token of tokens) {
    const row = claimedRows.get(token);
    if (row) kept.set(row.uid, row);
    claimedRows.delete(token);
  }
  const rows: EndingRow[] = [];
  let unread = uidsOf(tokens);
  if (kept.size > 0) {
    const text = 'SELECT uid, version FROM tasks WHERE uid = ANY(?) ORDER BY uid FOR UPDATE';
    const stored = await tx.all<Pick<TaskRow, 'uid' | 'version'>>(text, unread);
    unread = [];
    for (const { uid, version } of stored) {
      const row = kept.get(uid);
      if (row?.version === version) rows.push(tx.useTask(row));
      else unread.push(uid);
    }
  }
  const text = `${SELECT_ENDING_ROWS} WHERE uid = ANY(?) ORDER BY uid FOR UPDATE OF tasks`;
  if (unread.length > 0) rows.push(...(await tx.lockTasks<EndingRow>(text, unread)));
  return byUid(rows);
}

export async function claimStatuses(reader: SqlReader, attempts: AttemptId[]): Promise<ClaimStatus[]> {
  const text = 'SELECT uid, state, attempt, adoption, stop FROM tasks WHERE uid = ANY(?)';
  const rows = byUid(await reader.all<ClaimColumns>(text, uidsOf(attempts)));
  return attempts.map((attempt) => statusOf(rows.get(attempt.uid), attempt));
}

export async function renew(
  tx: Transaction,
  tokens: ClaimToken[],
  { duration }: ClaimTerms,
): Promise<ClaimStatus[]> {
  const rows = await lockAttempts(tx, tokens);
  return tokens.map((token) => {
    const row = rows.get(token.uid);
    if (isClaimedBy(row, token)) tx.changeTask(row, { claimed_until: tx.now + duration });
    return statusOf(row, token);
  });
}

export async function applyUpdates(tx: Transaction, updates: AttemptUpdate[], policy: AttemptPolicy) {
  const rows = await lockAttempts(
    tx,
    updates.map(({ token }) => token),
  );
  const lost = updates.flatMap(({ token, outcome }) => {
    const row = outcome?.verdict === 'lose' ? rows.get(token.uid) : undefined;
    return isClaimedBy(row, token) ? [row] : [];
  });
  const blames = lost.length > 0 ? await assignBlame(tx, lost) : undefined;
  return updates.map(({ token, report, files, outcome }) => {
    const row = rows.get(token.uid);
    if (!isClaimedBy(row, token)) return false;
    if (report) storeReport(tx, row, report);
    if (files && stateAfter(row, files.verdict) === 'queued') return false;
    if (files) storeOutput(tx, row, files.pieces);
    if (outcome) finishAttempt(tx, row.worker, row, outcome, policy, blames?.get(row.uid));
    return true;
  });
}

function storeReport(tx: Transaction, row: TaskRow, report: AttemptReport): void {
  const {
    serial = row.reports + 1,
    output = [],
    notes = [],
    progress = row.progress,
    handle = row.handle,
  } = report;
  if (serial <= row.reports) return;
  storeOutput(tx, row, output);
  tx.changeTask(row, { reports: serial, progress, handle });
  for (const note of notes) addEvent(tx, row.worker, row, note);
  if (output.length > 0) tx.changes.push({ kind: 'output', uid: `${row.uid}` });
}

/** The pieces of a file come again if storing the result is tried again. */
function storeOutput(tx: Transaction, { uid, attempt }: TaskRow, pieces: OutputPiece[]): void {
  const text = 'INSERT INTO task_output VALUES (?, ?, ?, ?, ?) ON CONFLICT DO NOTHING';
  for (const { stream, offset, bytes } of pieces)
    tx.run(text, uid, attempt, stream, offset + bytes.length, bytes);
}

function stateAfter(row: TaskRow, verdict: Verdict, isRetryFree = verdict === 'requeue') {
  return nextState(verdict, {
    maxRetries: row.max_retries,
    retriesUsed: row.retries_used,
    stop: row.stop,
    isRetryFree,
  });
}

/**
 * Records the end of an attempt, and then ends or requeues its task. With the verdict `detach`, an attempt whose
 * box can be reached again is put up for adoption instead.
 */
export function finishAttempt(
  tx: Transaction,
  actor: string,
  row: EndingRow,
  outcome: AttemptOutcome,
  { retryDelay, prices }: AttemptPolicy,
  blame?: Blame,
) {
  const { verdict, result, files = [], notes = [] } = outcome;
  if (verdict === 'detach' && row.handle) return offerForAdoption(tx, row);

  const used = row.retries_used;
  const isRetryFree = blame?.isRetryFree ?? verdict === 'requeue';
  const state = stateAfter(row, verdict, isRetryFree);
  const started = row.started_at ?? tx.now;
  const execution = executeNote({ type: row.type, state }, result, tx.now - started, prices);
  execution.key_id = row.submitter;
  addEvent(tx, actor, row, execution, specTextsOf(row));
  for (const note of notes) addEvent(tx, actor, row, note);
  addUsage(tx, row, execution);
  addActivity(tx, row.tenant, isFailure(row.type, state, result.reason), { due: row.due_at, started });
  if (state !== 'queued') {
    for (const { path, bytes } of files)
      tx.run('INSERT INTO task_files VALUES (?, ?, ?)', row.uid, path, bytes);
    endTask(tx, actor, row, state, result);
    return;
  }
  const delay = verdict === 'requeue' ? 0 : (outcome.retryInMs ?? retryDelay(used));
  requeue(tx, row, {
    retriesUsed: isRetryFree ? used : used + 1,
    delay,
    result,
    isSuspect: blame?.isSuspect,
  });
  tx.insert(RETRIES, {
    uid: row.uid,
    last_result: JSON.stringify(result),
    shared_losses: blame?.sharedLosses ?? 0,
  });
}
