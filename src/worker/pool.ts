import type { PoolReport } from '../api/reports.ts';
import type { Claim, ClaimRequest, Lane, Reservation } from '../ledger/ledger.ts';
import { invalid } from '../primitives/errors.ts';
import { MINUTE } from '../primitives/units.ts';
import type { Permit } from '../resilience/breaker.ts';
import { RateLimiter } from '../resilience/rate-limiter.ts';
import type { TypeSettings } from '../task-types/handler/type-options.ts';
import type { Processor } from '../task-types/processor.ts';
import { AttemptStats } from './attempt-stats.ts';
import type { Amounts, Budget } from './budget.ts';

/** A permit is a circuit breaker's permission for one call. This one stands in where no breaker applies. */
export const NO_PERMIT: Permit = { settle() {} };

/**
 * Stepping over lanes that cannot be taken costs time that other tenants' tasks wait for. So a tenant that has made
 * a claim step over more than this many is left out of the next claims, for about ten times as long as that took.
 */
const FREE_SKIPPED_LANES = 250;
const REST_MS_PER_SKIPPED_LANE = 0.03;

export interface TaskType
  extends Pick<TypeSettings, 'memory' | 'cpus' | 'priority' | 'rateLimit' | 'capabilities'> {
  name: string;
  processor: Processor;
  slots: number;
}

/** What one worker can run, for all its pools together. */
export interface WorkerCapacity {
  queues?: string[];
  capabilities: string[];
  budget: Budget;
  /** The share of each pool's slots that one tenant may take. */
  tenantShare: number;
  /**
   * Whether a suspect, a task that may have killed an earlier worker, is running. A worker runs one at a time, of
   * whatever type.
   */
  hasSuspect?: boolean;
}

/** Everything that one running task has reserved of its pool and its worker. */
export interface SlotReservation {
  permit: Permit;
  /** It may be called more than once. */
  release(): void;
  /** Counts the task as active again after a release, until the next. Its memory and CPUs stay free. */
  retake(): void;
}

/** One claim: the request that goes to the ledger, and what the pool reserved while the ledger worked on it. */
export interface PoolClaimRequest extends ClaimRequest {
  reservations: Map<string, SlotReservation>;
  /** How soon a breaker or a rate limit that kept tasks out may let them in. */
  retryInMs: number;
  /** The tenants whose next task the worker had no room for. */
  waiting: Set<string>;
  isAtQuota?: boolean;
  /** A suspect had to wait, because another is running. */
  isBehindSuspect?: boolean;
}

/**
 * The slots of one type of task. A pool lets in only the tasks that can start now, and the rest wait in the ledger
 * at no cost.
 */
export class Pool {
  readonly type: TaskType;
  readonly #capacity: WorkerCapacity;
  readonly #limiter?: RateLimiter;
  readonly #stats = new AttemptStats(5 * MINUTE);
  readonly #reserved = { memory: 0, cpus: 0 };
  readonly #activeByTenant = new Map<string, number>();
  /**
   * This holds until when a tenant with many skipped lanes is left out. A peek at a full pool can claim nothing, so it
   * has a separate list. Otherwise it could keep a tenant out of every real claim.
   */
  readonly #restingUntil = { whenOpen: new Map<string, number>(), whenFull: new Map<string, number>() };
  #waitedMs = 0;
  #isShortOfRoom = false;
  /**
   * The rate limit has no token before this time. Its real bucket is in the ledger, and is shared by all workers.
   * This field and `#limiter` only avoid asking the ledger when the answer would be no.
   */
  #rateLimitedUntil = 0;
  slots: number;
  active = 0;
  rejections = 0;

  constructor(type: TaskType, capacity: WorkerCapacity) {
    const { name, rateLimit, slots } = type;
    this.type = type;
    this.slots = slots;
    this.#capacity = capacity;
    this.#limiter = rateLimit && new RateLimiter({ ...rateLimit, name, perMs: rateLimit.per });
  }

  /** How many slots one tenant may take. */
  get tenantSlots(): number {
    return Math.min(this.slots, Math.max(1, Math.floor(this.slots * this.#capacity.tenantShare + 1e-9)));
  }

  /** Refuses a task that could not run even on an idle worker. */
  checkFits(reserves: Partial<Reservation>): void {
    const message = this.#capacity.budget.whyNeverFits(this.#amountsOf(reserves));
    if (message) throw invalid([{ path: ['resources'], message: `the task ${message}` }]);
  }

  /**
   * Gives how many tasks the pool would take now. If that is none, `heldBy` says what the pool is waiting for, and
   * `retryInMs` how soon that comes if no task ends.
   */
  room(): { count: number; heldBy?: string; retryInMs: number } {
    const none = (heldBy: string, retryInMs = Infinity) => ({ count: 0, heldBy, retryInMs });
    const lacking = this.type.capabilities.find((needed) => !this.#capacity.capabilities.includes(needed));
    if (lacking) return none(`the capability "${lacking}"`);
    if (this.active >= this.slots) return none('a free slot in its pool');
    const rateLimitedForMs = this.#rateLimitedUntil - performance.now();
    if (rateLimitedForMs > 0) return none("its type's rate limit", rateLimitedForMs);
    const { calls = Infinity, retryInMs = 0 } = this.#limiter?.availability() ?? {};
    return calls > 0
      ? { count: Math.min(this.slots - this.active, calls), retryInMs: 0 }
      : none("its type's rate limit", retryInMs);
  }

  /** Whether this worker would ever take the lane's tasks. */
  serves({ queue, capabilities }: Pick<Lane, 'queue' | 'capabilities'>): boolean {
    const capacity = this.#capacity;
    return (
      (capacity.queues?.includes(queue) ?? true) &&
      capabilities.every((needed) => capacity.capabilities.includes(needed))
    );
  }

  newClaimRequest(limit: number): PoolClaimRequest {
    const { budget } = this.#capacity;
    const { name: type, priority, processor, rateLimit } = this.type;
    const onSpent = (retryInMs: number) => {
      this.#rateLimitedUntil = performance.now() + retryInMs;
      request.retryInMs = Math.min(request.retryInMs, retryInMs);
    };
    const restingUntil = this.#restingUntil[this.active < this.slots ? 'whenOpen' : 'whenFull'];
    const resting = remainingRests(restingUntil);
    const acceptsTenant = (tenant: string) => {
      const restMs = resting.get(tenant);
      if (restMs) request.retryInMs = Math.min(request.retryInMs, restMs);
      return !restMs && this.#hasShareLeft(tenant);
    };
    const canStartNow = (lane: Lane) => {
      if (lane.isSuspect && this.#capacity.hasSuspect) {
        request.isBehindSuspect = true;
        return false;
      }
      if (!this.#hasShareLeft(lane.tenant)) return false;
      const breaker = processor.breakerFor(lane);
      if (!breaker || breaker.state === 'closed') return true;
      if (!processor.probesWithTasks) return false;
      const { calls, retryInMs } = breaker.availability();
      if (calls === 0) request.retryInMs = Math.min(request.retryInMs, retryInMs);
      return calls > 0;
    };
    this.#isShortOfRoom = false;
    const request: PoolClaimRequest = {
      limit,
      rate: rateLimit && { ...rateLimit, onSpent },
      onQuota() {
        request.isAtQuota = true;
      },
      reservations: new Map(),
      waiting: new Set(),
      retryInMs: Infinity,
      acceptsTenant,
      accepts: (lane) => this.serves(lane) && canStartNow(lane),
      onSkipped: (tenant, lanes) => {
        if (lanes > FREE_SKIPPED_LANES)
          restingUntil.set(tenant, performance.now() + lanes * REST_MS_PER_SKIPPED_LANE);
      },
      takes: ({ uid, lane, reserves }) => {
        // Another claim may have taken slots since this one was asked for.
        if (this.active >= this.slots) return false;
        const amounts = this.#amountsOf(reserves);
        // Once one of a tenant's tasks is waiting for room, its later tasks may not overtake it, even if they
        // would fit.
        if (request.waiting.has(lane.tenant) || !canStartNow(lane)) return false;
        const unreserve = budget.tryReserve({ type, tenant: lane.tenant, priority }, amounts);
        if (!unreserve) {
          request.waiting.add(lane.tenant);
          this.#isShortOfRoom = true;
          return false;
        }
        request.reservations.set(uid, this.#reserveSlot(lane, amounts, unreserve));
        return true;
      },
    };
    return request;
  }

  record({ waitedMs }: Claim, hasFailed: boolean, durationMs: number): void {
    this.#waitedMs += waitedMs;
    this.#stats.add(hasFailed, durationMs);
  }

  report(): PoolReport {
    const { failureRate, meanMs } = this.#stats.recent();
    const processed = this.#stats.count;
    return {
      type: this.type.name,
      slots: this.slots,
      configuredSlots: this.type.slots,
      tenantSlots: this.tenantSlots,
      active: this.active,
      priority: this.type.priority,
      reserves: { memory: this.#reserved.memory, cpus: Math.abs(Number(this.#reserved.cpus.toFixed(3))) },
      heldBy: this.room().heldBy ?? (this.#isShortOfRoom ? "room within the worker's limits" : null),
      processed,
      rejections: this.rejections,
      meanWaitMs: Math.round(processed && this.#waitedMs / processed),
      meanDurationMs: Math.round(meanMs),
      errorRate: failureRate,
      rateLimit: this.#limiter?.stats(),
    };
  }

  #hasShareLeft(tenant: string): boolean {
    return this.tenantSlots >= this.slots || (this.#activeByTenant.get(tenant) ?? 0) < this.tenantSlots;
  }

  #amountsOf({ memory = this.type.memory, cpus = this.type.cpus }: Partial<Reservation>): Amounts {
    return { slots: 1, memory, cpus };
  }

  #reserveSlot(lane: Lane, amounts: Amounts, unreserve: () => void): SlotReservation {
    const permit = this.type.processor.breakerFor(lane)?.acquire() ?? NO_PERMIT;
    const adjustCounts = (sign: number) => {
      const ofTenant = (this.#activeByTenant.get(lane.tenant) ?? 0) + sign;
      if (ofTenant > 0) this.#activeByTenant.set(lane.tenant, ofTenant);
      else this.#activeByTenant.delete(lane.tenant);
      if (lane.isSuspect) this.#capacity.hasSuspect = sign > 0;
      this.active += sign;
      this.#reserved.memory += sign * amounts.memory;
      this.#reserved.cpus += sign * amounts.cpus;
    };
    adjustCounts(1);
    this.#limiter?.tryTake();
    let undo: (() => void) | undefined = () => {
      permit.settle('neither');
      unreserve();
      adjustCounts(-1);
    };
    return {
      permit,
      release() {
        undo?.();
        undo = undefined;
      },
      retake: () => {
        if (undo) return;
        this.active++;
        undo = () => this.active--;
      },
    };
  }
}

/** Gives for how much longer each tenant rests, and forgets the rests that are over. */
function remainingRests(restingUntil: Map<string, number>): Map<string, number> {
  const resting = new Map<string, number>();
  for (const [tenant, until] of restingUntil) {
    const restMs = until - performance.now();
    if (restMs > 0) resting.set(tenant, restMs);
    else restingUntil.delete(tenant);
  }
  return resting;
}
