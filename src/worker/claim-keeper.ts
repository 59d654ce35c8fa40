import type { Claim, ClaimStatus, ClaimTerms, ClaimToken, Ledger } from '../ledger/ledger.ts';
import { LazyAbortController } from '../primitives/lazy-abort-controller.ts';
import type { Logger } from '../primitives/logger.ts';
import { cancelled, claimLost, type Interruption, leaseExpired } from '../task-types/interruption.ts';

export interface ActiveClaim extends ClaimToken {
  controller: LazyAbortController;
  /**
   * The claim holds at least until this time. It is counted on our own clock from before we asked the ledger, so
   * it is never later than the real end.
   */
  validUntil: number;
}

/**
 * Renews this worker's claims, and stops each attempt whose claim is lost, whose task is cancelled, or whose
 * client has stopped sending heartbeats.
 */
export class ClaimKeeper {
  readonly #ledger: Ledger;
  readonly #terms: ClaimTerms;
  readonly #log: Logger;
  readonly #active = new Set<ActiveClaim>();
  readonly #timer: NodeJS.Timeout;
  readonly #unwatch: () => void;
  #isRenewing = false;
  #lastStopAt = -Infinity;
  #isCheckQueued = false;

  constructor(ledger: Ledger, terms: ClaimTerms, log: Logger) {
    this.#ledger = ledger;
    this.#terms = terms;
    this.#log = log;
    this.#timer = setInterval(() => this.#renew(), terms.duration / 3).unref();
    this.#unwatch = ledger.watch(({ kind }) => {
      if (kind === 'stopping') this.#lastStopAt = performance.now();
      if (kind === 'stopping' || kind === 'unknown') this.#checkStatuses();
    });
  }

  track({ uid, attempt, adoption, resume }: Claim, askedAt: number): ActiveClaim {
    const active = {
      uid,
      attempt,
      adoption,
      controller: new LazyAbortController(),
      validUntil: askedAt + this.#terms.duration,
    };
    this.#active.add(active);
    // This process may have been frozen for so long since it asked for the claim that the claim has run out.
    if (active.validUntil <= performance.now()) active.controller.abort(claimLost());
    // The task may have been cancelled since we asked for it, or, if we take it over, while it had no worker.
    if (resume || this.#lastStopAt >= askedAt) this.#checkStatusesSoon();
    return active;
  }

  release(active: ActiveClaim): void {
    this.#active.delete(active);
  }

  interruptAll(interruption: Interruption): void {
    for (const { controller } of this.#active) controller.abort(interruption);
  }

  close(): void {
    clearInterval(this.#timer);
    this.#unwatch();
  }

  async #renew(): Promise<void> {
    const active = [...this.#active];
    const askedAt = performance.now();
    if (this.#isRenewing || active.length === 0) return this.#abortExpired();
    this.#isRenewing = true;
    try {
      const statuses = await this.#ledger.claims.renew(active, this.#terms);
      for (const claim of active) claim.validUntil = askedAt + this.#terms.duration;
      interruptUnlessHeld(active, statuses);
    } catch (error) {
      this.#log.error({ err: error }, 'could not renew claims');
      this.#abortExpired();
    }
    this.#isRenewing = false;
  }

  /**
   * Stops the attempts whose claim may have run out. Without the ledger, we must assume that another worker has
   * taken them.
   */
  #abortExpired(): void {
    for (const active of this.#active)
      if (active.validUntil <= performance.now()) active.controller.abort(claimLost());
  }

  /** The tasks of one claim share a check. */
  #checkStatusesSoon(): void {
    if (this.#isCheckQueued) return;
    this.#isCheckQueued = true;
    queueMicrotask(() => {
      this.#isCheckQueued = false;
      this.#checkStatuses();
    });
  }

  #checkStatuses(): void {
    const active = [...this.#active];
    if (active.length === 0) return;
    this.#ledger.claims.statusOf(active).then(
      (statuses) => interruptUnlessHeld(active, statuses),
      () => {}, // The next renewal asks again.
    );
  }
}

const INTERRUPTIONS = { cancelled, lease_expired: leaseExpired, lost: claimLost };

function interruptUnlessHeld(active: ActiveClaim[], statuses: ClaimStatus[]): void {
  for (const [index, status] of statuses.entries()) {
    if (status !== 'held') active[index]?.controller.abort(INTERRUPTIONS[status]());
  }
}
