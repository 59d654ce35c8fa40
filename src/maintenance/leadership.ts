import type { LeaderLoop } from '../ledger/leader-loop.ts';
import type { ClaimTerms, LeaderTerm, Ledger } from '../ledger/ledger.ts';
import type { Logger } from '../primitives/logger.ts';
import { repeat } from '../primitives/repeat.ts';
import { Wakeup } from '../primitives/wakeup.ts';

/**
 * The one guard of all that only the leader does. It stands for leader, and performs the duties for as long as
 * it is sure of being that. Should it be wrong, as after a pause in mid-duty, the ledger refuses its writes.
 */
export class Leadership {
  readonly #lease: ClaimTerms;
  readonly #tools: { ledger: Ledger; log: Logger };
  /** By our own clock, from before the ledger was asked: so it ends here before it can there. */
  #held?: { term: LeaderTerm; validUntil: number };

  constructor(lease: ClaimTerms, tools: { ledger: Ledger; log: Logger }) {
    this.#lease = lease;
    this.#tools = tools;
  }

  term(): LeaderTerm | undefined {
    return this.#held && this.#held.validUntil > performance.now() ? this.#held.term : undefined;
  }

  /** Until the signal aborts. It resigns once its duties have stopped. */
  async serve(duties: LeaderLoop[], signal: AbortSignal): Promise<void> {
    const { ledger, log } = this.#tools;
    const loops = duties.map((duty) => ({
      ...duty,
      wakeup: new Wakeup(),
      step: async () => {
        const term = this.term();
        return term && (await duty.perform(term, this.#tools, signal)) ? 0 : undefined;
      },
    }));
    const election = {
      name: 'election',
      everyMs: this.#lease.duration / 3,
      wakeup: new Wakeup(),
      step: async () => {
        if (await this.#stand()) for (const { wakeup } of loops) wakeup.wake();
      },
    };
    const unwatch = ledger.watch(({ kind }) => {
      if (kind !== 'deposed') return;
      this.#hold(undefined);
      election.wakeup.wake();
    });
    await Promise.all([election, ...loops].map((loop) => repeat(loop, log, signal)));
    unwatch();
    const term = this.#held?.term;
    this.#held = undefined;
    if (term) await ledger.leader.resign(term).catch(() => {}); // Or it runs out by itself.
  }

  /** Gives whether the term has changed. */
  async #stand(): Promise<boolean> {
    const validUntil = performance.now() + this.#lease.duration;
    try {
      const term = await this.#tools.ledger.leader.lead(this.#lease);
      return this.#hold(term && { term, validUntil });
    } catch (error) {
      this.#hold(undefined);
      throw error;
    }
  }

  #hold(held: { term: LeaderTerm; validUntil: number } | undefined): boolean {
    const [before, epoch] = [this.#held?.term.epoch, held?.term.epoch];
    this.#held = held;
    if (epoch !== before)
      this.#tools.log.info({ epoch }, held ? 'became the leader' : 'is no longer the leader');
    return epoch !== before;
  }
}
