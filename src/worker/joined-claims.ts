import type { AttemptId, Claim, ClaimTerms, JoinedClaim, PendingCommit } from '../ledger/ledger.ts';
import { deferred } from '../resilience/wait.ts';
import type { Pool, PoolClaimRequest, SlotReservation } from './pool.ts';

interface JoinedClaimsOptions {
  claimTerms: ClaimTerms;
  start(pool: Pool, claims: Claim[], request: PoolClaimRequest, askedAt: number): void;
  /** Asks the dispatcher for a round. */
  wake(): void;
}

interface RunningAttempt {
  pool: Pool;
  reservation: SlotReservation;
  /** A joined claim has been offered its slot, and asks for a round itself if it leaves the slot free. */
  isReplaced?: boolean;
}

const keyOf = ({ uid, attempt }: AttemptId) => `${uid} ${attempt}`;

/**
 * Makes claims inside commits that this process makes anyway. The attempts that end in such a commit give up their
 * slots just before it, because their ends and the new claims are stored together or not at all. If the commit fails,
 * they take their slots back until their results are stored.
 */
export class JoinedClaims {
  readonly #options: JoinedClaimsOptions;
  readonly #running = new Map<string, RunningAttempt>();
  readonly #underWay = new Map<Promise<void>, { pool: Pool; request: PoolClaimRequest }>();

  constructor(options: JoinedClaimsOptions) {
    this.#options = options;
  }

  /** Notes that an attempt runs in a slot. Call the returned function when the attempt has ended. */
  track(claim: Claim, pool: Pool, reservation: SlotReservation): () => void {
    const key = keyOf(claim);
    const attempt: RunningAttempt = { pool, reservation };
    this.#running.set(key, attempt);
    return () => {
      this.#running.delete(key);
      reservation.release();
      if (!attempt.isReplaced) this.#options.wake();
    };
  }

  /** Gives the pools in which a commit frees slots. */
  poolsFreedBy({ ended }: PendingCommit): Set<Pool> {
    return new Set(this.#runningAmong(ended).map(({ pool }) => pool));
  }

  /** Counts the pool's free slots, less those that a joined claim has yet to fill. */
  slotsToFill(pool: Pool): number {
    let { count } = pool.room();
    for (const { pool: joined, request } of this.#underWay.values())
      if (joined === pool) count -= request.limit - request.reservations.size;
    return Math.max(0, count);
  }

  /** Resolves once the claims that are under way have started their tasks, or have failed. */
  async settled(): Promise<void> {
    await Promise.all(this.#underWay.keys());
  }

  join(pool: Pool, { ended, readyTypes }: PendingCommit): JoinedClaim | undefined {
    const { claimTerms, start, wake } = this.#options;
    const freed = this.#runningAmong(ended).filter((attempt) => attempt.pool === pool);
    for (const attempt of freed) {
      attempt.reservation.release();
      attempt.isReplaced = true;
    }
    const limit = this.slotsToFill(pool);
    if (limit === 0) return void this.#retakeSlots(ended);

    const request = pool.newClaimRequest(limit);
    const askedAt = performance.now();
    const done = deferred();
    this.#underWay.set(done.promise, { pool, request });
    const finish = () => {
      this.#underWay.delete(done.promise);
      done.resolve();
    };
    return {
      type: pool.type.name,
      request,
      terms: claimTerms,
      onClaimed: (claims) => {
        start(pool, claims, request, askedAt);
        // Tasks that filled every freed slot, and were not new, had been waiting for one.
        if (freed.length > 0 && claims.length === limit && readyTypes.size === 0) pool.rejections++;
        if (pool.active < pool.slots) wake();
        finish();
      },
      onFailed: () => {
        for (const reservation of request.reservations.values()) reservation.release();
        this.#retakeSlots(ended);
        wake();
        finish();
      },
    };
  }

  #retakeSlots(ended: AttemptId[]): void {
    for (const attempt of this.#runningAmong(ended)) {
      attempt.reservation.retake();
      attempt.isReplaced = false;
    }
  }

  #runningAmong(attempts: AttemptId[]): RunningAttempt[] {
    return attempts
      .map((attempt) => this.#running.get(keyOf(attempt)))
      .filter((running) => running !== undefined);
  }
}
