/**
 * Claims the tasks of one type that are next in line. `lanes.ts` explains how the queue is stored.
 *
 * 1. Delayed tasks that have come due are marked as ready.
 * 2. Tenants are visited in the order of their turns, until there is one for each free slot. A tenant counts if its
 *    quota has room, and it has a lane that is not paused and that the worker accepts (see `backlog-scan.ts`).
 * 3. The free slots are shared out among those tenants (see `fair-share.ts`).
 * 4. The first tasks of each tenant's lanes are locked and merged in order (see `merge-lanes.ts`).
 * 5. The worker is asked about each task, and reserves room for it. Only then does the task start, so a task
 *    that cannot run now never uses up an attempt.
 *
 * Each step reads the head of an index, so the rows read depend on the number of slots, and not on the number of
 * tasks, priorities, lanes or tenants. Only a lane or a tenant that the worker cannot take adds a row.
 *
 * A claim may share its transaction with a submit, or with the results of other tasks. The tasks that those have
 * made ready take part from memory, so on an idle queue a new task is written once, already running.
 *
 * A lane also holds running attempts that are up for adoption: their worker has gone, but their box still runs. A
 * claim takes over such an attempt instead of starting a new one.
 */
import { type OutputStream, STREAMS } from '../../api/task.ts';
import { dealClaims, placesKept } from '../fair-share.ts';
import type { Claim, ClaimRequest, ClaimTerms, Lane } from '../ledger.ts';
import { keepClaimedRow } from './attempts.ts';
import { BacklogScan } from './backlog-scan.ts';
import { type ClaimContext, type Contender, nextContenders, nextTasksOf } from './candidates.ts';
import { deleteFiles } from './files.ts';
import { openBucket } from './rates.ts';
import { SELECT_TASKS, type SpecRow, type TaskRow } from './rows.ts';
import type { Transaction } from './transaction.ts';
import { adoptAttempt, startAttempt } from './transitions.ts';

const MAX_PROMOTED = 1000;
/** A turn is a time in microseconds, so that every tenant of a claim can have one of its own. */
const TURNS_PER_MS = 1000;

type SpecText = Pick<SpecRow, 'uid' | 'body' | 'payload'>;

/**
 * Claims tasks, and gives a function that returns the claims. Call it after the commit. It waits for the tasks'
 * specs to be read, so that the commit does not have to.
 */
export async function claim(
  tx: Transaction,
  type: string,
  request: ClaimRequest,
  terms: ClaimTerms,
): Promise<() => Promise<Claim[]>> {
  const [bucket, context] = await Promise.all([
    request.rate && openBucket(tx, `type:${type}`, request.rate),
    beginClaim(tx, type, request),
  ]);
  const taken = await takeTasks(context, Math.min(request.limit, bucket?.tokens ?? Infinity));
  const retryInMs = bucket?.spend(taken.length);
  if (retryInMs) request.rate?.onSpent(retryInMs);

  const resumes = await resumesOf(tx, taken);
  // The previous worker may have begun to store the attempt's files.
  for (const uid of resumes.keys()) deleteFiles(tx, uid);
  for (const row of taken) (resumes.has(row.uid) ? adoptAttempt : startAttempt)(tx, row, terms);
  const specsRead = specsOf(tx, taken);
  // If the read fails, the transaction fails too, and reports the error.
  specsRead.catch(() => {});
  return async () => {
    const specs = await specsRead;
    return taken.map((row) => {
      const { uid, attempt, adoption, tenant, id, due_at } = row;
      const resume = resumes.get(uid);
      const { body, payload: json } = specs.get(uid) ?? (row as TaskRow & SpecText);
      const waitedMs = resume ? 0 : tx.now - due_at;
      const payload = json === null ? undefined : JSON.parse(json);
      const claimed = { uid: `${uid}`, attempt, adoption, tenant, id, type, waitedMs, resume, body, payload };
      keepClaimedRow(claimed, row);
      return claimed;
    });
  };
}

async function beginClaim(tx: Transaction, type: string, request: ClaimRequest): Promise<ClaimContext> {
  async function begin(): Promise<ClaimContext> {
    const newlyReady = new Map<string, TaskRow[]>();
    for (const row of tx.queue.newlyReady)
      if (row.type === type && !newlyReady.get(row.tenant)?.push(row)) newlyReady.set(row.tenant, [row]);
    const scan = await BacklogScan.begin(tx.stored, type, request, request.limit, [...newlyReady.keys()]);
    return { tx, type, request, scan, newlyReady };
  }

  const context = await begin();
  if (context.scan.dueInMs !== 0) return context;
  const due = await tx.lockTasks(
    `${SELECT_TASKS} WHERE line = 'delayed' AND tasks.type = ? AND due_at <= ?
     ORDER BY due_at LIMIT ${MAX_PROMOTED} FOR UPDATE OF tasks SKIP LOCKED`,
    type,
    tx.now,
  );
  for (const row of due) tx.changeTask(row, { line: 'ready' });
  return begin();
}

async function takeTasks(context: ClaimContext, limit: number): Promise<TaskRow[]> {
  const { tx, type, request, scan } = context;
  const taken: TaskRow[] = [];
  const awaitingShare = new Set<Contender>();
  let turn = tx.now * TURNS_PER_MS;
  let placesToKeep = placesKept(limit);

  const takes = (row: TaskRow) => {
    const reserves = { memory: row.memory ?? undefined, cpus: row.cpus ?? undefined };
    return request.takes({ uid: `${row.uid}`, lane: scan.laneIfOpen(row.lane) as Lane, reserves });
  };

  // The slots that one tenant could not use go to tenants that got none. Otherwise one task that cannot start
  // would hold up other tenants.
  for (let slots = limit; slots > 0; slots = limit - taken.length) {
    for (let count = slots; awaitingShare.size < slots && !scan.isOver; count *= 2)
      for (const contender of await nextContenders(context, count, slots)) awaitingShare.add(contender);
    if (awaitingShare.size === 0) break;

    const shares = dealClaims([...awaitingShare], slots);
    const offers = await nextTasksOf(context, shares);
    for (const [index, [contender]] of shares.entries()) {
      awaitingShare.delete(contender);
      const rows = offers[index]?.filter(takes) ?? [];
      if (rows.length === 0) continue;
      taken.push(...rows);
      turn = Math.max(turn, contender.turn) + 1;
      const wasLast = rows.length === contender.backlog.ready + contender.inHand.length;
      tx.queue.recordTurn(type, contender.tenant, wasLast && placesToKeep-- > 0 ? 0 : turn, rows.length);
    }
  }
  return taken;
}

/** Reads the specs that the rows do not hold already. */
async function specsOf(
  tx: Transaction,
  rows: (TaskRow & Partial<SpecText>)[],
): Promise<Map<number, SpecText>> {
  const unread = rows.filter(({ body }) => !body).map(({ uid }) => uid);
  const text = 'SELECT uid, body, payload FROM task_specs WHERE uid = ANY(?)';
  const specs = unread.length > 0 ? await tx.all<SpecText>(text, unread) : [];
  return new Map(specs.map((spec) => [spec.uid, spec]));
}

/** For each attempt that is being adopted, reads how to reach its box and how much of its output is stored. */
async function resumesOf(tx: Transaction, rows: TaskRow[]): Promise<Map<number, Claim['resume']>> {
  const resumes = new Map<number, Claim['resume']>();
  for (const { uid, attempt, handle } of rows) {
    if (handle === null) continue;
    const offsets = { stdout: 0, stderr: 0 };
    const ends = await tx.all<{ stream: OutputStream; end_at: number }>(
      'SELECT stream, max(end_at) AS end_at FROM task_output WHERE uid = ? AND attempt = ? AND stream = ANY(?) GROUP BY stream',
      uid,
      attempt,
      [...STREAMS],
    );
    for (const { stream, end_at } of ends) offsets[stream] = end_at;
    resumes.set(uid, { handle, offsets });
  }
  return resumes;
}
