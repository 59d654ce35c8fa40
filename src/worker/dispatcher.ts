import { AsyncResource } from 'node:async_hooks';
import type { Claim, ClaimTerms, JoinedClaim, PendingCommit, Topic } from '../ledger/ledger.ts';
import { Wakeup } from '../primitives/wakeup.ts';
import type { Consumer, TaskQueue } from '../queue/queue.ts';
import { type Deferred, deferred } from '../resilience/wait.ts';
import type { Budget } from './budget.ts';
import { JoinedClaims } from './joined-claims.ts';
import type { Pool, PoolClaimRequest, SlotReservation } from './pool.ts';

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
 * reserved. So a busy or dying worker never sits on tasks that another could run, and a task that has to wait uses
 * up no attempt.
 *
 * That would cost a commit before each task starts. But most claims need no round: they join a commit that this
 * process makes anyway, of a submit for a pool that has room, or of results that free their slots (see `JoinedClaims`).
 */
export class Dispatcher implements Consumer {
  readonly id: string;
  readonly wakeup = new Wakeup();
  readonly #options: DispatcherOptions;
  readonly #servedAt = new WeakMap<Pool, number>();
  readonly #full = new WeakSet<Pool>();
  /** For each type that had no tasks, this holds the time until which it need not be peeked at again. */
  readonly #emptyUntil = new Map<string, number>();
  /** These pools have tasks that wait for something that another pool's task can free: a quota, or a suspect's turn. */
  readonly #waitingOnOthers = new WeakSet<Pool>();
  readonly #joined: JoinedClaims;
  /** Tasks start in the dispatcher's async context, so that no handler inherits that of whoever submitted a task. */
  #ownContext?: AsyncResource;
  #round?: Promise<number>;
  #nextRoundDone?: Deferred<void>;

  constructor(options: DispatcherOptions) {
    this.#options = options;
    this.id = options.claimTerms.worker;
    this.#joined = new JoinedClaims({
      claimTerms: options.claimTerms,
      start: (...claimed) => this.#ownContext?.runInAsyncScope(() => this.#start(...claimed)),
      wake: () => this.wakeup.wake(),
    });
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
    if (!this.#ownContext) {
      this.#ownContext = new AsyncResource('cofferdam.dispatcher');
      this.#options.queue.joinCommits((commit) => (signal.aborted ? undefined : this.#join(commit)));
    }
    this.#round = this.#dispatch(signal).finally(awaited?.resolve);
    return this.#round;
  }

  /** Resolves once the claims that are under way have started all their tasks. */
  async betweenClaims(): Promise<void> {
    await Promise.allSettled([this.#round, this.#joined.settled()]);
  }

  async #dispatch(signal: AbortSignal): Promise<number> {
    let sleepMs = Infinity;
    for (const pool of this.#poolsInOrder())
      if (!signal.aborted) sleepMs = Math.min(sleepMs, await this.#fillPool(pool));
    return Math.min(sleepMs, this.#options.budget.liftExpiredHolds());
  }

  #poolsInOrder(): Pool[] {
    const lastServed = (pool: Pool) => this.#servedAt.get(pool) ?? 0;
    return [...this.#options.pools.values()].sort(
      (a, b) => b.type.priority - a.type.priority || lastServed(a) - lastServed(b),
    );
  }

  #emptyForMs({ type }: Pool): number {
    return (this.#emptyUntil.get(type.name) ?? 0) - performance.now();
  }

  /** Picks the pool, if any, to claim for in a commit that is about to be made. */
  #join(commit: PendingCommit): JoinedClaim | undefined {
    // While tasks wait for what another pool's tasks hold, only a whole round can tell which pool is next.
    if (this.#options.budget.hasWaiters) return undefined;
    const freed = this.#joined.poolsFreedBy(commit);
    const pools = this.#poolsInOrder();
    const pool = pools.find((each) => {
      if (commit.readyTypes.has(each.type.name)) return freed.has(each) || each.room().count > 0;
      return freed.has(each) && this.#emptyForMs(each) <= 0;
    });
    if (!pool || pools.some((other) => other !== pool && this.#waitingOnOthers.has(other))) return undefined;
    return this.#joined.join(pool, commit);
  }

  #start(pool: Pool, claims: Claim[], request: PoolClaimRequest, askedAt: number): void {
    for (const claim of claims) {
      const reservation = request.reservations.get(claim.uid) as SlotReservation;
      const onEnded = this.#joined.track(claim, pool, reservation);
      this.#options.run(pool, claim, reservation, askedAt).then(onEnded);
    }
    if (claims.length > 0) this.#servedAt.set(pool, performance.now());
    if (request.waiting.size > 0) pool.rejections++;
  }

  /**
   * Claims and starts as many tasks as the pool can take. Gives how long to wait before trying this pool again.
   */
  async #fillPool(pool: Pool): Promise<number> {
    const { queue, claimTerms, budget } = this.#options;
    const { name } = pool.type;
    const emptyForMs = this.#emptyForMs(pool);
    if (emptyForMs > 0) return emptyForMs;
    this.#emptyUntil.set(name, 0);
    const request = pool.newClaimRequest(0);
    const { isEmpty, lanes, dueInMs = Infinity } = await queue.peek(name, request, budget.waitersOf(name));
    // If a notification came during the peek, `claimTasks` has deleted the entry, and the type may have tasks
    // after all.
    if (isEmpty && this.#emptyUntil.has(name))
      this.#emptyUntil.set(name, performance.now() + Math.min(dueInMs, QUEUE_POLL_MS));
    const room = pool.room();
    request.limit = this.#joined.slotsToFill(pool);
    const hasWork = lanes.length > 0;
    this.#reportIfFull(pool, hasWork);
    if (!hasWork || room.count === 0) {
      // A task that waits for memory or CPUs keeps its place while the pool is only busy, and not closed.
      const openLanes = pool.slots > 0 ? lanes : [];
      if (budget.keepWaiters(name, new Set(openLanes.map(({ tenant }) => tenant)))) return 0;
    }
    if (room.count === 0) {
      if (hasWork) pool.rejections++;
      return room.retryInMs;
    }
    this.#noteWaiting(pool, request);
    if (!hasWork && dueInMs > 0) return Math.min(dueInMs, request.retryInMs);

    // A joined claim is filling the free slots, and wakes us if it leaves any.
    if (request.limit === 0) return Infinity;

    const askedAt = performance.now();
    const claims = await queue.claim(name, request, claimTerms).catch((error) => {
      for (const reservation of request.reservations.values()) reservation.release();
      throw error;
    });
    this.#start(pool, claims, request, askedAt);
    this.#noteWaiting(pool, request);
    // A waiter is a task that the budget holds room for. If this claim did not see one again, its task has left
    // the queue, so forget it. That does not follow if the pool filled up first.
    const hasForgottenWaiter = claims.length < request.limit && budget.keepWaiters(name, request.waiting);
    if (claims.length > 0 || hasForgottenWaiter) return 0;
    const isBlocked = request.waiting.size > 0 || !lanes.some(request.accepts);
    const nextChangeMs = Math.min(dueInMs, request.retryInMs);
    if (request.isAtQuota) return Math.min(nextChangeMs, QUOTA_RECHECK_MS);
    return isBlocked ? nextChangeMs : Math.min(nextChangeMs, CONTENTION_RECHECK_MS);
  }

  #noteWaiting(pool: Pool, { isAtQuota, isBehindSuspect }: PoolClaimRequest): void {
    if (isAtQuota || isBehindSuspect) this.#waitingOnOthers.add(pool);
    else this.#waitingOnOthers.delete(pool);
  }

  #reportIfFull(pool: Pool, hasWork: boolean): void {
    if (!hasWork) this.#full.delete(pool);
    if (!hasWork || pool.active < pool.slots || this.#full.has(pool)) return;
    this.#full.add(pool);
    this.#options.onFull(pool);
  }
}
