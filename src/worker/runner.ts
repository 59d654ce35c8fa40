import type { Readable } from 'node:stream';
import { isFailure } from '../api/states.ts';
import type { Claim, ClaimTerms, Ledger } from '../ledger/ledger.ts';
import type { Logger } from '../primitives/logger.ts';
import { MINUTE } from '../primitives/units.ts';
import type { Permit } from '../resilience/breaker.ts';
import type { Vault } from '../secrets/vault.ts';
import { shutDown } from '../task-types/interruption.ts';
import { runAttempt } from './attempt.ts';
import { AttemptStats } from './attempt-stats.ts';
import { ClaimKeeper } from './claim-keeper.ts';
import { NO_PERMIT, type Pool } from './pool.ts';

/** Runs claimed tasks, keeps their claims alive meanwhile, and counts how they went. */
export class Runner {
  /**
   * The figures for the worker's health. They count completed attempts and faults of the platform, but not a
   * task's own failure.
   */
  readonly stats = new AttemptStats(5 * MINUTE);
  readonly #parts: { ledger: Ledger; vault: Vault; log: Logger };
  readonly #claims: ClaimKeeper;
  readonly #attempts = new Map<Promise<unknown>, Pool>();

  constructor(parts: { ledger: Ledger; vault: Vault; log: Logger }, claimTerms: ClaimTerms) {
    this.#parts = parts;
    this.#claims = new ClaimKeeper(parts.ledger, claimTerms, parts.log);
  }

  /** Runs one attempt. It rejects only if the end of the attempt could not be recorded. */
  async run(
    pool: Pool,
    claim: Claim,
    extras: { askedAt: number; permit?: Permit; stdin?: Readable },
  ): Promise<void> {
    const { askedAt, permit = NO_PERMIT, stdin } = extras;
    const { ledger, vault, log } = this.#parts;
    const active = this.#claims.track(claim, askedAt);
    const attempt = runAttempt(claim, { ledger, vault, pool, active, permit, stdin });
    this.#attempts.set(attempt, pool);
    try {
      const { verdict, result, isFault = false } = await attempt;
      const durationMs = performance.now() - askedAt;
      const hasCompleted = verdict === 'complete';
      const state = hasCompleted ? 'completed' : verdict === 'cancel' ? 'cancelled' : 'failed';
      pool.record(claim, isFailure(claim.type, state, result.reason), durationMs);
      if (isFault || hasCompleted) this.stats.add(isFault, durationMs);
      const { id, tenant, type } = claim;
      const fields = { id, tenant, type, attempt: claim.attempt, verdict, reason: result.reason };
      log[hasCompleted ? 'debug' : 'info'](fields, 'attempt ended');
    } catch (error) {
      this.stats.add(true, 0);
      throw error;
    } finally {
      this.#attempts.delete(attempt);
      this.#claims.release(active);
    }
  }

  /** Resolves when the attempts that are running now, of one pool or of all, have ended. */
  async settled(pool?: Pool): Promise<void> {
    await Promise.allSettled(
      [...this.#attempts]
        .filter(([, attemptPool]) => !pool || attemptPool === pool)
        .map(([attempt]) => attempt),
    );
  }

  /** Lets running tasks go on for `ms`, and then stops them and puts them back into the queue. */
  async drain(ms: number): Promise<void> {
    const timer = setTimeout(() => this.#claims.interruptAll(shutDown()), ms);
    await this.settled();
    clearTimeout(timer);
    this.#claims.close();
  }
}
