import type { Claim, Lease, Ledger } from '../ledger/ledger.ts';
import { Bell } from './bell.ts';
import type { Budget } from './budget.ts';
import type { Pool, Ticket } from './pool.ts';

export interface DispatcherOptions {
  ledger: Ledger;
  lease: Lease;
  pools: Map<string, Pool>;
  budget: Budget;
  /** Never rejects. */
  run(pool: Pool, claim: Claim, ticket: Ticket, askedAt: number): Promise<void>;
  /** Called when a pool first has to leave a due task for lack of slots, and not again until it has caught up. */
  onFull(pool: Pool): void;
}

/**
 * Fills the pools from the ledger: by priority, and among equals the longest unserved first. Room that a
 * pool is waiting for is kept from those after it, so that small tasks cannot starve large ones.
 */
export class Dispatcher {
  readonly bell = new Bell();
  readonly #options: DispatcherOptions;
  readonly #servedAt = new WeakMap<Pool, number>();
  readonly #full = new WeakSet<Pool>();
  #round?: Promise<number>;

  constructor(options: DispatcherOptions) {
    this.#options = options;
    options.ledger.watch(({ kind }) => {
      if (kind === 'ready' || kind === 'delayed' || kind === 'unblocked' || kind === 'unknown')
        this.bell.ring();
    });
  }

  /** Gives how long nothing more can start, unless the bell rings. */
  dispatch(signal: AbortSignal): Promise<number> {
    this.#round = this.#dispatch(signal);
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
    const holds: (() => void)[] = [];
    let pause = Infinity;
    try {
      for (const pool of pools) if (!signal.aborted) pause = Math.min(pause, await this.#fill(pool, holds));
    } finally {
      for (const release of holds) release();
    }
    return pause;
  }

  async #fill(pool: Pool, holds: (() => void)[]): Promise<number> {
    const { ledger, lease, budget, run } = this.#options;
    const { name } = pool.type;
    const { lanes, dueInMs = Infinity } = await ledger.peek(name);
    const room = pool.room();
    const round = pool.openRound(room.count);
    const hasWork = lanes.some(round.accepts);
    this.#noteLoad(pool, hasWork);
    if (room.count === 0) {
      if (hasWork) pool.rejections++;
      return room.retryInMs;
    }
    if (!hasWork && dueInMs > 0) return Math.min(dueInMs, round.retryInMs);

    const askedAt = performance.now();
    const claims = await ledger.claim(name, round, lease).catch((error) => {
      for (const ticket of round.tickets.values()) ticket.release();
      throw error;
    });
    for (const claim of claims) {
      const ticket = round.tickets.get(claim.uid) as Ticket;
      run(pool, claim, ticket, askedAt).then(() => {
        ticket.release();
        this.bell.ring();
      });
    }
    if (claims.length > 0) this.#servedAt.set(pool, performance.now());
    if (round.wanted) {
      pool.rejections++;
      holds.push(budget.reserve(round.wanted));
    }
    // Something has changed, if only that delayed tasks became ready, so there is reason to look again.
    return claims.length > 0 || dueInMs === 0 ? 0 : Math.min(dueInMs, round.retryInMs);
  }

  #noteLoad(pool: Pool, hasWork: boolean): void {
    if (!hasWork) this.#full.delete(pool);
    if (!hasWork || pool.active < pool.slots || this.#full.has(pool)) return;
    this.#full.add(pool);
    this.#options.onFull(pool);
  }
}
