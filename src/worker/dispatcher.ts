import type { Claim, ClaimTerms, Topic } from '../ledger/ledger.ts';
import { Wakeup } from '../primitives/wakeup.ts';
import type { Consumer, TaskQueue } from '../queue/queue.ts';
import { type Deferred, deferred } from '../resilience/wait.ts';
import type { Budget } from './budget.ts';
import type { Pool, SlotReservation } from './pool.ts';

/**
 * If we saw tasks but could claim none, another worker had locked them. It may not take them all, so we look again
 * this soon.
 */
const CONTENTION_RECHECK_MS = 20;
/**
 * A tenant at its quota can start more when one of its tasks ends on another worker, or when a new hour begins.
 * Nothing notifies us of either, so we poll this often.
 */
const QUOTA_RECHECK_MS = 500;

/** The notification of a new task can be lost, so we look at the queue at least this often. */
export const QUEUE_POLL_MS = 5000;

interface DispatcherOptions {
  queue: TaskQueue;
  claimTerms: ClaimTerms;
  pools: Map<string, Pool>;
  budget: Budget;
  /** Runs a claimed task to its end. It never rejects. */
  run(pool: Pool, claim: Claim, reservation: SlotReservation, askedAt: number): Promise<void>;
  /**
   * This is called when a pool first has to leave a due task queued for lack of slots, and not again until the
   * pool has caught up.
   */
  onFull(pool: Pool): void;
}

/**
 * Fills this worker's pools with tasks from the ledger. A pool is the slots for one type of task.
 *
 * The dispatcher works in rounds, one at a time. A round visits each pool, the highest priority first, and among
 * equals the one that was served longest ago. For each pool it first peeks at the type's lanes, which takes no
 * lock. It opens a claim only if the pool has room and some lane holds a task that could start now.
 *
 * A round ends by saying how long nothing more can start: until a delayed task is due, a rate limit has a token,
 * or a circuit breaker allows a trial call. The dispatcher sleeps for that long, unless it is woken by a new task,
 * by a task that has ended, or by a change to a pool.
 *
 * Nothing is fetched ahead. A task leaves the ledger only when its slot, memory, rate token and breaker permit are
 * reserved. That costs a commit before each batch starts. In return, a busy or dying worker never sits on tasks
 * that another could run, and a task that has to wait uses up no attempt.
 */
export class Dispatcher implements Consumer {
  readonly id: string;
  readonly wakeup = new Wakeup();
  readonly #options: DispatcherOptions;
  readonly #servedAt = new WeakMap<Pool, number>();
  readonly #full = new WeakSet<Pool>();
  /** For each type that had no tasks, this holds the time until which it need not be peeked at again. */
  readonly #emptyUntil = new Map<string, number>();
  #round?: Promise<number>;
  #nextRoundDone?: Deferred<void>;

  constructor(options: DispatcherOptions) {
    this.#options = options;
    this.id = options.claimTerms.worker;
  }

  freeSlots({ type, queue }: Topic): number {
    const pool = this.#options.pools.get(type);
    return pool?.serves({ queue, capabilities: [] }) ? pool.room().count : 0;
  }

  /** Asks for a new round, and resolves when that round is over. */
  claimTasks(type?: string): Promise<void> {
    if (type) this.#emptyUntil.delete(type);
    else this.#emptyUntil.clear();
    this.#nextRoundDone ??= deferred();
    this.wakeup.wake();
    return this.#nextRoundDone.promise;
  }

  /** Runs one round, and gives how long nothing more can start unless the dispatcher is woken. */
  dispatch(signal: AbortSignal): Promise<number> {
    const awaited = this.#nextRoundDone;
    this.#nextRoundDone = undefined;
    this.#round = this.#dispatch(signal).finally(awaited?.resolve);
    return this.#round;
  }

  /** Resolves once the round that is under way has started all the tasks that it claimed. */
  async betweenRounds(): Promise<void> {
    await this.#round?.catch(() => {});
  }

  async #dispatch(signal: AbortSignal): Promise<number> {
    const lastServed = (pool: Pool) => this.#servedAt.get(pool) ?? 0;
    const pools = [...this.#options.pools.values()].sort(
      (a, b) => b.type.priority - a.type.priority || lastServed(a) - lastServed(b),
    );
    let sleepMs = Infinity;
    for (const pool of pools) if (!signal.aborted) sleepMs = Math.min(sleepMs, await this.#fillPool(pool));
    return Math.min(sleepMs, this.#options.budget.liftExpiredHolds());
  }

  /**
   * Claims and starts as many tasks as the pool can take. Gives how long to wait before trying this pool again.
   */
  async #fillPool(pool: Pool): Promise<number> {
    const { queue, claimTerms, budget, run } = this.#options;
    const { name } = pool.type;
    const emptyForMs = (this.#emptyUntil.get(name) ?? 0) - performance.now();
    if (emptyForMs > 0) return emptyForMs;
    this.#emptyUntil.set(name, 0);
    const { lanes, dueInMs = Infinity } = await queue.peek(name);
    // If a notification came during the peek, `claimTasks` has deleted the entry, and the type may have tasks
    // after all.
    if (lanes.length === 0 && this.#emptyUntil.has(name))
      this.#emptyUntil.set(name, performance.now() + Math.min(dueInMs, QUEUE_POLL_MS));
    const room = pool.room();
    const request = pool.newClaimRequest(room.count);
    const hasWork = lanes.some(request.accepts);
    this.#reportIfFull(pool, hasWork);
    if (!hasWork || room.count === 0) {
      // A task that waits for memory or CPUs keeps its place while the pool is only busy, and not closed.
      const openLanes = pool.slots > 0 ? lanes.filter(request.accepts) : [];
      if (budget.keepWaiters(name, new Set(openLanes.map(({ tenant }) => tenant)))) return 0;
    }
    if (room.count === 0) {
      if (hasWork) pool.rejections++;
      return room.retryInMs;
    }
    if (!hasWork && dueInMs > 0) return Math.min(dueInMs, request.retryInMs);

    const askedAt = performance.now();
    const claims = await queue.claim(name, request, claimTerms).catch((error) => {
      for (const reservation of request.reservations.values()) reservation.release();
      throw error;
    });
    for (const claim of claims) {
      const reservation = request.reservations.get(claim.uid) as SlotReservation;
      run(pool, claim, reservation, askedAt).then(() => {
        reservation.release();
        this.wakeup.wake();
      });
    }
    if (claims.length > 0) this.#servedAt.set(pool, performance.now());
    if (request.waiting.size > 0) pool.rejections++;
    // A waiter is a task that the budget holds room for. If this claim did not see one again, its task has left
    // the queue, so forget it. That does not follow if the pool filled up first.
    const hasForgottenWaiter = claims.length < room.count && budget.keepWaiters(name, request.waiting);
    if (claims.length > 0 || hasForgottenWaiter) return 0;
    const isBlocked = request.waiting.size > 0 || !lanes.some(request.accepts);
    const nextChangeMs = Math.min(dueInMs, request.retryInMs);
    if (request.isAtQuota) return Math.min(nextChangeMs, QUOTA_RECHECK_MS);
    return isBlocked ? nextChangeMs : Math.min(nextChangeMs, CONTENTION_RECHECK_MS);
  }

  #reportIfFull(pool: Pool, hasWork: boolean): void {
    if (!hasWork) this.#full.delete(pool);
    if (!hasWork || pool.active < pool.slots || this.#full.has(pool)) return;
    this.#full.add(pool);
    this.#options.onFull(pool);
  }
}
