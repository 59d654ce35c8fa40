import type { LeaderLoop } from '../ledger/leader-loop.ts';
import type { ClaimTerms, LeaderTerm, Ledger } from '../ledger/ledger.ts';
import type { Logger } from '../primitives/logger.ts';
import { type Loop, repeat } from '../primitives/repeat.ts';
import { Wakeup } from '../primitives/wakeup.ts';

interface CurrentTerm {
  term: LeaderTerm;
  /**
   * When the term, this process's time as the leader, ends, as a `performance.now()` time. It is counted from
   * before the ledger was asked, so the term always ends in this process before it ends in the ledger.
   */
  validUntil: number;
}

/**
 * Runs for election, and runs the leader's loops while this process is sure that it leads. It can still be wrong,
 * for example if the process is paused in the middle of a loop. The ledger then refuses the writes of the old term.
 */
export class Leadership {
  /** The id of this worker, and how long a term lasts unless it is renewed. */
  readonly #candidate: ClaimTerms;
  readonly #tools: { ledger: Ledger; log: Logger };
  #current?: CurrentTerm;

  constructor(candidate: ClaimTerms, tools: { ledger: Ledger; log: Logger }) {
    this.#candidate = candidate;
    this.#tools = tools;
  }

  /** Returns the current term, or undefined if this process is not the leader. */
  term(): LeaderTerm | undefined {
    return this.#current && this.#current.validUntil > performance.now() ? this.#current.term : undefined;
  }

  /** Runs until the signal aborts. It then waits for the loops to stop, and resigns. */
  async run(leaderLoops: LeaderLoop[], signal: AbortSignal): Promise<void> {
    const { ledger, log } = this.#tools;
    const loops = leaderLoops.map(
      (leaderLoop) =>
        ({
          ...leaderLoop,
          wakeup: new Wakeup(),
          step: async () => {
            const term = this.term();
            const hasMoreWork = term && (await leaderLoop.perform(term, this.#tools, signal));
            // A step may return the pause before its next run, and 0 means that it runs again at once.
            return hasMoreWork ? 0 : undefined;
          },
        }) satisfies Loop,
    );
    const election = {
      name: 'election',
      everyMs: this.#candidate.duration / 3,
      wakeup: new Wakeup(),
      step: async () => {
        const hasTermChanged = await this.#campaign();
        if (hasTermChanged) for (const { wakeup } of loops) wakeup.wake();
      },
    } satisfies Loop;
    const unwatch = ledger.watch(({ kind }) => {
      if (kind !== 'deposed') return;
      this.#setTerm(undefined);
      election.wakeup.wake();
    });
    await Promise.all([election, ...loops].map((loop) => repeat(loop, log, signal)));
    unwatch();
    const term = this.#current?.term;
    this.#current = undefined;
    // If the resignation fails, the term expires by itself.
    if (term) await ledger.leader.resign(term).catch(() => {});
  }

  /** Tries to become the leader, or to renew the term. Returns whether the term has changed. */
  async #campaign(): Promise<boolean> {
    const validUntil = performance.now() + this.#candidate.duration;
    try {
      const term = await this.#tools.ledger.leader.lead(this.#candidate);
      return this.#setTerm(term && { term, validUntil });
    } catch (error) {
      this.#setTerm(undefined);
      throw error;
    }
  }

  /** Records the term and logs a change of it. Returns whether the term has changed. */
  #setTerm(next: CurrentTerm | undefined): boolean {
    const epoch = next?.term.epoch;
    const hasChanged = epoch !== this.#current?.term.epoch;
    this.#current = next;
    if (hasChanged) this.#tools.log.info({ epoch }, next ? 'became the leader' : 'is no longer the leader');
    return hasChanged;
  }
}
