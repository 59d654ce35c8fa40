import type { Claim, ClaimTerms, Topic } from '../ledger/ledger.ts';
import { Wakeup } from '../primitives/wakeup.ts';
import type { Consumer, TaskQueue } from '../queue/queue.ts';
import { type Deferred, deferred } from '../resilience/wait.ts';
import type { Budget } from './budget.ts';
import type { Pool, SlotReservation } from './pool.ts';

/** For tasks that another worker had locked, and may yet leave. */
const CONTENTION_RECHECK_MS = 20;
/** For a tenant whose tasks may end on another worker, or whose hour may. */
const QUOTA_RECHECK_MS = 500;

/** The longest that it trusts the queue to tell it of a task. */
export const QUEUE_POLL_MS = 5000;

interface DispatcherOptions {
  queue: TaskQueue;
  lease: ClaimTerms;
  pools: Map<string, Pool>;
  budget: Budget;
  /** Never rejects. */
  run(pool: Pool, claim: Claim, ticket: SlotReservation, askedAt: number): Promise<void>;
  /** Called when a pool first has to leave a due task for lack of slots, and not again until it has caught up. */
  onFull(pool: Pool): void;
}

/**
 * Fills the pools from the ledger: by priority, and among equals the longest unserved first.
 */
export class Dispatcher implements Consumer {
  readonly id: string;
  readonly wakeup = new Wakeup();
  readonly #options: DispatcherOptions;
  readonly #servedAt = new WeakMap<Pool, number>();
  readonly #full = new WeakSet<Pool>();
  /** Until when there is no need to ask for a type, which had no tasks. */
  readonly #quiet = new Map<string, number>();
  #round?: Promise<number>;
  #next?: Deferred<void>;

  constructor(options: DispatcherOptions) {
    this.#options = options;
    this.id = options.lease.worker;
  }

  room({ type, queue }: Topic): number {
    const pool = this.#options.pools.get(type);
    return pool?.serves({ queue, capabilities: [] }) ? pool.room().count : 0;
  }

  look(type?: string): Promise<void> {
    if (type) this.#quiet.delete(type);
    else this.#quiet.clear();
    this.#next ??= deferred();
    this.wakeup.wake();
    return this.#next.promise;
  }

  /** Gives how long nothing more can start, unless the bell rings. */
  dispatch(signal: AbortSignal): Promise<number> {
    const awaited = this.#next;
    this.#next = undefined;
    this.#round = this.#dispatch(signal).finally(awaited?.resolve);
    return this.#round;
  }

  /** Resolves once every claim that is under way has been handed on. */
  async betweenRounds(): Promise<void> {
    await this.#round?.catch(() => {});
  }

  async #dispatch(signal: AbortSignal): Promise<number> {
    const turn = (pool: Pool) => this.#servedAt.get(pool) ?? 0;
    const pools = [...this.#options.pools.values()].sort(
      (a, b) => b.type.priority - a.type.priority || turn(a) - turn(b),
    );
    let pause = Infinity;
    for (const pool of pools) if (!signal.aborted) pause = Math.min(pause, await this.#fill(pool));
    return Math.min(pause, this.#options.budget.nextLiftInMs());
  }

  async #fill(pool: Pool): Promise<number> {
    const { queue, lease, budget, run } = this.#options;
    const { name } = pool.type;
    const quietFor = (this.#quiet.get(name) ?? 0) - performance.now();
    if (quietFor > 0) return quietFor;
    this.#quiet.set(name, 0);
    const { lanes, dueInMs = Infinity } = await queue.peek(name);
    // Unless there was news meanwhile.
    if (lanes.length === 0 && this.#quiet.has(name))
      this.#quiet.set(name, performance.now() + Math.min(dueInMs, QUEUE_POLL_MS));
    const room = pool.room();
    const round = pool.openRound(room.count);
    const hasWork = lanes.some(round.accepts);
    this.#noteLoad(pool, hasWork);
    if ((!hasWork || room.count === 0) && budget.keepWaiters(name, round.waiting)) return 0;
    if (room.count === 0) {
      if (hasWork) pool.rejections++;
      return room.retryInMs;
    }
    if (!hasWork && dueInMs > 0) return Math.min(dueInMs, round.retryInMs);

    const askedAt = performance.now();
    const claims = await queue.claim(name, round, lease).catch((error) => {
      for (const ticket of round.tickets.values()) ticket.release();
      throw error;
    });
    for (const claim of claims) {
      const ticket = round.tickets.get(claim.uid) as SlotReservation;
      run(pool, claim, ticket, askedAt).then(() => {
        ticket.release();
        this.wakeup.wake();
      });
    }
    if (claims.length > 0) this.#servedAt.set(pool, performance.now());
    if (round.waiting.size > 0) pool.rejections++;
    // A round that filled the pool may have stopped before it came to a waiter.
    const hasLostWaiter = claims.length < room.count && budget.keepWaiters(name, round.waiting);
    if (claims.length > 0 || hasLostWaiter) return 0;
    const isHeldUp = round.waiting.size > 0 || !lanes.some(round.accepts);
    const again = round.isAtQuota ? QUOTA_RECHECK_MS : isHeldUp ? Infinity : CONTENTION_RECHECK_MS;
    return Math.min(dueInMs, round.retryInMs, again);
  }

  #noteLoad(pool: Pool, hasWork: boolean): void {
    if (!hasWork) this.#full.delete(pool);
    if (!hasWork || pool.active < pool.slots || this.#full.has(pool)) return;
    this.#full.add(pool);
    this.#options.onFull(pool);
  }
}
