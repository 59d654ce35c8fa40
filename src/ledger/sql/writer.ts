/** Runs the ledger's transactions, and tells its watchers what each has changed. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { retry } from '../../resilience/retry.ts';
import { type Database, type TransactOptions, WriteConflict } from '../database.ts';
import type { Claim, CommitJoiner, JoinedClaim, LedgerChange, PendingCommit } from '../ledger.ts';
import type { Write } from './batch.ts';
import { claim } from './claims.ts';
import { propagateEnds } from './dependents.ts';
import { Transaction } from './transaction.ts';

const RETRY_ON_CONFLICT = {
  retries: 8,
  baseMs: 5,
  shouldRetry: (error: unknown) => error instanceof WriteConflict,
};

function summaryOf({ queue, changes }: Transaction): PendingCommit {
  const commit: PendingCommit = { readyTypes: new Set(), ended: [] };
  for (const { type } of queue.newlyReady) commit.readyTypes.add(type);
  for (const change of changes)
    if (change.kind === 'ended' || change.kind === 'queued')
      commit.ended.push({ uid: change.uid, attempt: change.task.attempt });
  return commit;
}

export class Writer {
  readonly #database: Database;
  joiner?: CommitJoiner;

  constructor(database: Database) {
    this.#database = database;
  }

  writeOnce: Write = async (work) => {
    const { value, tx } = await this.#commit(work);
    this.#announce(tx.changes);
    return value;
  };

  write: Write = (work) => retry(() => this.writeOnce(work), RETRY_ON_CONFLICT);

  /**
   * Works like `write`, but lets this process's worker claim tasks in the same commit. The work must wait for a read
   * before it uses `tx.now`, which arrives with that read.
   */
  writeAndClaim: Write = (work) => retry(() => this.#writeAndClaimOnce(work), RETRY_ON_CONFLICT);

  #writeAndClaimOnce: Write = async (work) => {
    let joined: JoinedClaim | undefined;
    let readClaims: (() => Promise<Claim[]>) | undefined;
    let ownChanges: LedgerChange[] = [];
    const workAndClaim = async (tx: Transaction) => {
      const value = await work(tx);
      await propagateEnds(tx);
      joined = this.joiner?.(summaryOf(tx));
      if (!joined) return value;
      ownChanges = tx.changes.splice(0);
      readClaims = await claim(tx, joined.type, joined.request, joined.terms);
      return value;
    };
    const { value, tx } = await this.#commit(workAndClaim, { readsFirst: true }).catch((error) => {
      joined?.onFailed();
      throw error;
    });
    if (joined && readClaims) {
      ownChanges.forEach(this.#database.onChange);
      // Other processes are told after the tasks have started, because telling them takes time.
      const all = [...ownChanges, ...tx.changes];
      this.#startJoined(joined, readClaims, tx.changes).then(() => this.#database.broadcast(all));
    } else {
      this.#announce(tx.changes);
    }
    return value;
  };

  /** Waits a turn first, so that the caller of `submit` gets its reply before the task starts. */
  async #startJoined(joined: JoinedClaim, readClaims: () => Promise<Claim[]>, changes: LedgerChange[]) {
    await nextTurn();
    changes.forEach(this.#database.onChange);
    await readClaims().then(joined.onClaimed, joined.onFailed);
  }

  #commit<T>(
    work: (tx: Transaction) => Promise<T>,
    options?: TransactOptions,
  ): Promise<{ value: T; tx: Transaction }> {
    return this.#database.transact(async (session) => {
      const tx = new Transaction(session);
      const value = await work(tx);
      await propagateEnds(tx);
      await tx.finish();
      return { value, tx };
    }, options);
  }

  #announce(changes: LedgerChange[]): void {
    changes.forEach(this.#database.onChange);
    this.#database.broadcast(changes);
  }
}
