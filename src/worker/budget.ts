/**
 * A worker's limits on slots, memory and CPUs, and who gets the room that is left.
 *
 * When a task does not fit, smaller tasks should be able to use the room that is free, but they must not keep it
 * waiting for ever. So the task becomes a waiter, and takes turns with them:
 *
 * 1. While the tasks that were running when it began to wait leave too little room for it, other tasks start as
 *    usual, because keeping room free would not help yet.
 * 2. Once only later tasks are in its way, the room that it needs is held for it: as those tasks end, no new task
 *    may take that room.
 * 3. If they have not ended within the hold's time, the hold is lifted and step 1 begins again. The next hold lasts
 *    twice as long, so one of them is bound to outlast the longest task.
 *
 * These steps apply among task types of the same priority. A type of lower priority can never take a waiter's room,
 * and a type of higher priority always can.
 */
import type { Reservation } from '../ledger/ledger.ts';
import { formatSize, SECOND } from '../primitives/units.ts';

export interface Amounts extends Reservation {
  slots: number;
}

/** Who asks for room. The tasks of one type and tenant wait in order, so each such pair has at most one waiter. */
export interface Applicant {
  type: string;
  tenant: string;
  /** The priority of the type, which the operator sets. */
  priority: number;
}

interface RoomWaiter extends Applicant {
  amounts: Amounts;
  /**
   * The reservations that existed when step 1 began: the serial number of the last, and the sum of those that
   * remain.
   */
  earlier: { upTo: number; sum: Amounts };
  holdMs: number;
  /** This is set during step 2. */
  heldUntil?: number;
}

const KINDS = ['slots', 'memory', 'cpus'] as const;
/** Sums of fractions of a CPU are not exact. */
const ROUNDING = 1e-6;
const FIRST_HOLD_MS = 2 * SECOND;

const keyOf = ({ type, tenant }: Applicant) => `${type} ${tenant}`;

function addTo(sum: Amounts, amounts: Amounts, sign = 1): void {
  for (const kind of KINDS) sum[kind] += sign * amounts[kind];
}

export class Budget {
  readonly #limits: Amounts;
  readonly #now: () => number;
  readonly #used: Amounts = { slots: 0, memory: 0, cpus: 0 };
  /** The waiters, in the order in which they began to wait. */
  readonly #waiters = new Map<string, RoomWaiter>();
  #lastSerial = 0;

  constructor(limits: Amounts, now = () => performance.now()) {
    this.#limits = limits;
    this.#now = now;
  }

  /** Says why a task could not run even on an idle worker, or gives undefined if it could. */
  whyNeverFits({ memory, cpus }: Reservation): string | undefined {
    const { memory: allMemory, cpus: allCpus } = this.#limits;
    if (memory > allMemory)
      return `needs ${formatSize(memory)} of memory, and COFFERDAM_WORKER_MEMORY is ${formatSize(allMemory)}`;
    return cpus > allCpus ? `needs ${cpus} CPUs, and COFFERDAM_WORKER_CPUS is ${allCpus}` : undefined;
  }

  /** Reserves the room and gives a function that frees it, or else makes the applicant a waiter. */
  tryReserve(applicant: Applicant, amounts: Amounts): (() => void) | undefined {
    // A task that can never fit is let in, so that its attempt can fail with an error that says why.
    if (!this.#fits(amounts, this.#unavailableTo(applicant)) && !this.whyNeverFits(amounts)) {
      const key = keyOf(applicant);
      const waiter = this.#waiters.get(key) ?? {
        ...applicant,
        earlier: this.#runningNow(),
        holdMs: FIRST_HOLD_MS,
      };
      this.#waiters.set(key, { ...waiter, amounts });
      return undefined;
    }
    if (this.#waiters.size > 0) this.#waiters.delete(keyOf(applicant));
    const serial = ++this.#lastSerial;
    addTo(this.#used, amounts);
    return () => {
      addTo(this.#used, amounts, -1);
      for (const { earlier } of this.#waiters.values())
        if (serial <= earlier.upTo) addTo(earlier.sum, amounts, -1);
    };
  }

  get hasWaiters(): boolean {
    return this.#waiters.size > 0;
  }

  /** Gives the tenants that have a waiter of this type. */
  waitersOf(type: string): string[] {
    return [...this.#waiters.values()].filter((waiter) => waiter.type === type).map(({ tenant }) => tenant);
  }

  /**
   * Forgets the waiters of a type whose tenant is not in the set, because their tasks have gone. It gives whether
   * it forgot any.
   */
  keepWaiters(type: string, tenants: ReadonlySet<string>): boolean {
    const before = this.#waiters.size;
    for (const [key, waiter] of this.#waiters)
      if (waiter.type === type && !tenants.has(waiter.tenant)) this.#waiters.delete(key);
    return this.#waiters.size < before;
  }

  /**
   * Lifts the holds whose time is up. It gives how soon a lifted hold may let another task in, which is 0 if it has
   * just lifted one.
   */
  liftExpiredHolds(): number {
    let soonest = Infinity;
    for (const waiter of this.#waiters.values()) {
      soonest = Math.min(soonest, waiter.heldUntil ?? Infinity);
      this.#updateHold(waiter);
    }
    return Math.max(0, soonest - this.#now());
  }

  /** Gives what is in use, plus what is held for the waiters that go before this applicant. */
  #unavailableTo({ type, tenant, priority }: Applicant): Amounts {
    if (this.#waiters.size === 0) return this.#used;
    const taken = { ...this.#used };
    let isEarlier = true;
    for (const waiter of this.#waiters.values()) {
      if (waiter.type === type && waiter.tenant === tenant) isEarlier = false;
      const isHeldAgainstUs = this.#updateHold(waiter) && waiter.priority === priority && isEarlier;
      if (isHeldAgainstUs || waiter.priority > priority) addTo(taken, waiter.amounts);
    }
    return taken;
  }

  /**
   * Moves a waiter on to the step that now applies, and gives whether that is step 2, in which its room is held.
   */
  #updateHold(waiter: RoomWaiter): boolean {
    if (waiter.heldUntil !== undefined && waiter.heldUntil <= this.#now()) {
      waiter.heldUntil = undefined;
      waiter.holdMs *= 2;
      waiter.earlier = this.#runningNow();
    }
    if (this.#fits(waiter.amounts, waiter.earlier.sum)) waiter.heldUntil ??= this.#now() + waiter.holdMs;
    return waiter.heldUntil !== undefined;
  }

  #runningNow(): RoomWaiter['earlier'] {
    return { upTo: this.#lastSerial, sum: { ...this.#used } };
  }

  #fits(amounts: Amounts, taken: Amounts): boolean {
    return KINDS.every(
      (kind) => amounts[kind] === 0 || taken[kind] + amounts[kind] <= this.#limits[kind] + ROUNDING,
    );
  }
}
