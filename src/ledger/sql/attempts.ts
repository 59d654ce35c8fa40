/** The writes of a worker. Each locks its task, and does nothing unless the worker still holds it. */
import { executeNote, type Prices } from '../../api/execution.ts';
import { isFailure, nextState } from '../../api/states.ts';
import type { Reader } from '../database.ts';
import type {
  AttemptId,
  AttemptOutcome,
  AttemptReport,
  ClaimStatus,
  ClaimTerms,
  ClaimToken,
} from '../ledger.ts';
import { countEnd } from './activity.ts';
import { addEvent } from './audit.ts';
import { assignBlame, type Blame } from './losses.ts';
import { RETRIES, type SpecRow, type TaskRow } from './rows.ts';
import type { Transaction } from './transaction.ts';
import { end, offer, requeue } from './transitions.ts';
import { charge } from './usage.ts';

/** What the operator has decided about the end of an attempt. */
export interface AttemptPolicy {
  /** The wait before a retry, given how many there have been. */
  retryDelay(retriesUsed: number): number;
  prices: Prices;
}

/** The event of its end tells again what a task was, so that it can be read alone. */
export type EndingRow = TaskRow & Pick<SpecRow, 'metadata' | 'snapshot'>;
export const ENDINGS = 'SELECT tasks.*, metadata, snapshot FROM tasks JOIN task_specs USING (uid)';

/** News of an attempt, which with an outcome is the last. */
export interface AttemptUpdate {
  hold: ClaimToken;
  report?: AttemptReport;
  outcome?: AttemptOutcome;
}

export function sizeOfUpdate({ report, outcome }: AttemptUpdate): number {
  const sizeOf = (pieces: { bytes: Buffer }[] = []) =>
    pieces.reduce((sum, { bytes }) => sum + bytes.length, 0);
  const { value } = outcome?.result ?? {};
  const valueSize = value === undefined ? 0 : JSON.stringify(value).length;
  return (
    4000 * (1 + (report?.notes?.length ?? 0)) + sizeOf(report?.output) + sizeOf(outcome?.files) + valueSize
  );
}

type Guarded = Pick<TaskRow, 'uid' | 'state' | 'attempt' | 'adoption' | 'stop'>;

/** The guard of every write by a worker. */
function holds(row: Guarded | undefined, claim: AttemptId | ClaimToken): row is Guarded {
  if (row?.state !== 'running' || row.attempt !== claim.attempt) return false;
  return !('adoption' in claim) || row.adoption === claim.adoption;
}

const standingOf = (row: Guarded | undefined, claim: AttemptId): ClaimStatus =>
  holds(row, claim) ? (row.stop ?? 'held') : 'lost';

const uidsOf = (attempts: AttemptId[]) => attempts.map(({ uid }) => Number(uid));
const byUid = <Row extends Guarded>(rows: Row[]) => new Map(rows.map((row) => [`${row.uid}`, row]));

async function lock(tx: Transaction, attempts: AttemptId[]) {
  return byUid(
    await tx.lock<EndingRow>(
      `${ENDINGS} WHERE uid = ANY(?) ORDER BY uid FOR UPDATE OF tasks`,
      uidsOf(attempts),
    ),
  );
}

export async function standing(reader: Reader, attempts: AttemptId[]): Promise<ClaimStatus[]> {
  const text = 'SELECT uid, state, attempt, adoption, stop FROM tasks WHERE uid = ANY(?)';
  const rows = byUid(await reader.all<Guarded>(text, uidsOf(attempts)));
  return attempts.map((attempt) => standingOf(rows.get(attempt.uid), attempt));
}

export async function renew(
  tx: Transaction,
  held: ClaimToken[],
  { duration }: ClaimTerms,
): Promise<ClaimStatus[]> {
  const rows = await lock(tx, held);
  return held.map((hold) => {
    const row = rows.get(hold.uid);
    if (holds(row, hold)) tx.change(row, { claimed_until: tx.now + duration });
    return standingOf(row, hold);
  });
}

export async function receive(tx: Transaction, dispatches: AttemptUpdate[], terms: AttemptPolicy) {
  const rows = await lock(
    tx,
    dispatches.map(({ hold }) => hold),
  );
  const lost = dispatches.flatMap(({ hold, outcome }) => {
    const row = outcome?.verdict === 'lose' ? rows.get(hold.uid) : undefined;
    return holds(row, hold) ? [row] : [];
  });
  const blames = lost.length > 0 ? await assignBlame(tx, lost) : undefined;
  return dispatches.map(({ hold, report, outcome }) => {
    const row = rows.get(hold.uid);
    if (!holds(row, hold)) return false;
    if (report) append(tx, row, report);
    if (outcome) conclude(tx, row.worker, row, outcome, terms, blames?.get(row.uid));
    return true;
  });
}

function append(tx: Transaction, row: TaskRow, report: AttemptReport): void {
  const {
    serial = row.reports + 1,
    output = [],
    notes = [],
    progress = row.progress,
    handle = row.handle,
  } = report;
  if (serial <= row.reports) return;
  for (const { stream, offset, bytes } of output) {
    const endAt = offset + bytes.length;
    tx.run('INSERT INTO task_output VALUES (?, ?, ?, ?, ?)', row.uid, row.attempt, stream, endAt, bytes);
  }
  tx.change(row, { reports: serial, progress, handle });
  for (const note of notes) addEvent(tx, row.worker, row, note);
  if (output.length > 0) tx.changes.push({ kind: 'output', uid: `${row.uid}` });
}

export function conclude(
  tx: Transaction,
  actor: string,
  row: EndingRow,
  outcome: AttemptOutcome,
  { retryDelay, prices }: AttemptPolicy,
  blame?: Blame,
) {
  const { verdict, result, files = [], notes = [] } = outcome;
  if (verdict === 'detach' && row.handle) return offer(tx, row);

  const used = row.retries_used;
  const isRetryFree = blame?.isRetryFree ?? verdict === 'requeue';
  const state = nextState(verdict, {
    maxRetries: row.max_retries,
    retriesUsed: used,
    stop: row.stop,
    isRetryFree,
  });
  const started = row.started_at ?? tx.now;
  const execution = executeNote({ type: row.type, state }, result, tx.now - started, prices);
  execution.spec_snapshot = JSON.parse(row.snapshot);
  execution.metadata = JSON.parse(row.metadata);
  execution.key_id = row.submitter;
  for (const note of [execution, ...notes]) addEvent(tx, actor, row, note);
  charge(tx, row, execution);
  countEnd(tx, row.tenant, isFailure(row.type, state, result.reason), { due: row.due_at, started });
  if (state !== 'queued') {
    for (const { path, bytes } of files)
      tx.run('INSERT INTO task_files VALUES (?, ?, ?)', row.uid, path, bytes);
    end(tx, actor, row, state, result);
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
