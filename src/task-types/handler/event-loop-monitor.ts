import type { Claim } from '../../ledger/ledger.ts';
import type { Logger } from '../../primitives/logger.ts';
import { SECOND } from '../../primitives/units.ts';
import type { Processor } from '../processor.ts';
import { startTimingCallbacks } from './stray-errors.ts';

/**
 * A block of the event loop is logged if it lasts this long, or half the claim lease if that is shorter. The claim
 * lease is how long a worker's claims last unless it renews them, which a blocked worker cannot do.
 */
const LONG_BLOCK_MS = 2 * SECOND;
const MAX_NAMED_TASKS = 50;

type AttemptIdentity = Pick<Claim, 'id' | 'type' | 'tenant' | 'attempt'>;

const identify = ({ id, type, tenant, attempt }: Claim) => ({ id, type, tenant, attempt });

/**
 * Logs when the event loop was blocked while tasks ran, which it detects from a timer that fires late.
 *
 * If the time measured in handlers explains at least half of the block, the log names those handlers under
 * `culprits`. Otherwise it lists all the handlers that were running under `suspects`. A handler's code after its
 * first `await` is measured only while `catchStrayErrors` (stray-errors.ts) is on, and only from the first
 * unexplained block onwards, because that takes a hook on every callback.
 */
export class EventLoopMonitor {
  readonly #log: Logger;
  readonly #claimLeaseMs: number;
  readonly #longBlockMs: number;
  readonly #tickMs: number;
  readonly #runningHandlers = new Set<Claim>();
  /** This list and the next map cover only the time since the last tick. */
  #endedHandlers: Claim[] = [];
  readonly #busyMs = new Map<AttemptIdentity, number>();
  #runningAttempts = 0;
  #lastTickAt = 0;
  #timer?: NodeJS.Timeout;

  constructor(log: Logger, claimLeaseMs: number) {
    this.#log = log;
    this.#claimLeaseMs = claimLeaseMs;
    this.#longBlockMs = Math.min(LONG_BLOCK_MS, claimLeaseMs / 2);
    this.#tickMs = this.#longBlockMs / 4;
  }

  /**
   * Wraps a processor so that the event loop is monitored during its attempts. The timer runs only then, so an
   * idle worker never wakes for it.
   */
  watch(processor: Processor): Processor {
    return {
      ...processor,
      run: async (spec, context) => {
        this.#begin();
        try {
          return await processor.run(spec, context);
        } finally {
          this.#end(context.claim);
        }
      },
    };
  }

  /** Records that an attempt's code has just occupied the event loop for this long. */
  recordBusyTime(attempt: AttemptIdentity, ms: number): void {
    if (this.#timer) this.#busyMs.set(attempt, (this.#busyMs.get(attempt) ?? 0) + ms);
  }

  /** Makes a running attempt a suspect for any block until it ends. */
  addHandler(claim: Claim): void {
    this.#runningHandlers.add(claim);
  }

  #begin(): void {
    this.#runningAttempts++;
    if (this.#timer) return;
    this.#lastTickAt = performance.now();
    this.#timer = setInterval(() => this.#tick(), this.#tickMs).unref();
  }

  #end(claim: Claim): void {
    this.#runningAttempts--;
    // Remember a handler that ends while the timer is overdue, because one that blocks and then returns has ended
    // before the timer can fire.
    const isTickOverdue = performance.now() - this.#lastTickAt > 2 * this.#tickMs;
    if (this.#runningHandlers.delete(claim) && isTickOverdue && this.#endedHandlers.length < MAX_NAMED_TASKS)
      this.#endedHandlers.push(claim);
  }

  #tick(): void {
    const blockedMs = Math.round(performance.now() - this.#lastTickAt);
    if (blockedMs >= this.#longBlockMs) this.#report(blockedMs);
    this.#lastTickAt = performance.now();
    this.#endedHandlers = [];
    this.#busyMs.clear();
    if (this.#runningAttempts > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  #report(blockedMs: number): void {
    const claimLeaseMs = this.#claimLeaseMs;
    const culprits = [...this.#busyMs]
      .filter(([, ms]) => ms >= blockedMs / MAX_NAMED_TASKS)
      .map(([attempt, ms]) => ({ ...attempt, blockedMs: Math.round(ms) }));
    const isExplained = culprits.reduce((sum, culprit) => sum + culprit.blockedMs, 0) >= blockedMs / 2;
    if (!isExplained) startTimingCallbacks();
    const suspects = [...this.#endedHandlers, ...this.#runningHandlers]
      .slice(0, MAX_NAMED_TASKS)
      .map(identify);
    const fields = { blockedMs, claimLeaseMs, ...(isExplained ? { culprits } : { suspects }) };
    if (blockedMs < claimLeaseMs) this.#log.warn(fields, 'the event loop was blocked');
    else this.#log.error(fields, 'the event loop was blocked for longer than the claim lease');
  }
}
