import type { Claim, ClaimStatus, ClaimTerms, ClaimToken, Ledger } from '../ledger/ledger.ts';
import type { Logger } from '../primitives/logger.ts';
import { cancelled, claimLost, type Interruption, leaseExpired } from '../task-types/interruption.ts';

export interface ActiveClaim extends ClaimToken {
  controller: AbortController;
  /** By our own clock, from before the ledger was asked: so never later than the real end of the lease. */
  validUntil: number;
}

/** Keeps this worker's claims alive, and stops each attempt whose claim is cancelled or gone. */
export class ClaimKeeper {
  readonly #ledger: Ledger;
  readonly #lease: ClaimTerms;
  readonly #log: Logger;
  readonly #held = new Set<ActiveClaim>();
  readonly #timer: NodeJS.Timeout;
  readonly #unwatch: () => void;
  #isRenewing = false;

  constructor(ledger: Ledger, lease: ClaimTerms, log: Logger) {
    this.#ledger = ledger;
    this.#lease = lease;
    this.#log = log;
    this.#timer = setInterval(() => this.#renew(), lease.duration / 3).unref();
    this.#unwatch = ledger.watch(({ kind }) => {
      if (kind === 'stopping' || kind === 'unknown') this.#check();
    });
  }

  hold({ uid, attempt, adoption, resume }: Claim, askedAt: number): ActiveClaim {
    const held = {
      uid,
      attempt,
      adoption,
      controller: new AbortController(),
      validUntil: askedAt + this.#lease.duration,
    };
    this.#held.add(held);
    // This process may have been frozen since it asked, and an adopted task may have been cancelled meanwhile.
    if (held.validUntil <= performance.now()) held.controller.abort(claimLost());
    if (resume) this.#check();
    return held;
  }

  release(held: ActiveClaim): void {
    this.#held.delete(held);
  }

  interruptAll(interruption: Interruption): void {
    for (const { controller } of this.#held) controller.abort(interruption);
  }

  close(): void {
    clearInterval(this.#timer);
    this.#unwatch();
  }

  async #renew(): Promise<void> {
    const held = [...this.#held];
    const askedAt = performance.now();
    if (this.#isRenewing || held.length === 0) return this.#expire();
    this.#isRenewing = true;
    try {
      const standings = await this.#ledger.claims.renew(held, this.#lease);
      for (const one of held) one.validUntil = askedAt + this.#lease.duration;
      obey(held, standings);
    } catch (error) {
      this.#log.error({ err: error }, 'could not renew claims');
      this.#expire();
    }
    this.#isRenewing = false;
  }

  /** Cut off from the ledger, we must assume that another worker has taken over. */
  #expire(): void {
    for (const held of this.#held)
      if (held.validUntil <= performance.now()) held.controller.abort(claimLost());
  }

  #check(): void {
    const held = [...this.#held];
    if (held.length === 0) return;
    this.#ledger.claims.statusOf(held).then(
      (standings) => obey(held, standings),
      () => {}, // The next renewal asks again.
    );
  }
}

const INTERRUPTIONS = { cancelled, lease_expired: leaseExpired, lost: claimLost };

function obey(held: ActiveClaim[], standings: ClaimStatus[]): void {
  for (const [index, standing] of standings.entries()) {
    if (standing !== 'held') held[index]?.controller.abort(INTERRUPTIONS[standing]());
  }
}
