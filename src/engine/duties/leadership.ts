import type { Lease, Ledger, Term } from '../../ledger/ledger.ts';
import { Bell } from '../bell.ts';
import type { Logger } from '../logger.ts';
import { repeat } from '../repeat.ts';
import type { Duty } from './duty.ts';

/**
 * The one guard of all that only the leader does. It stands for leader, and performs the duties for as long as
 * it is sure of being that. Should it be wrong, as after a pause in mid-duty, the ledger refuses its writes.
 */
export class Leadership {
  readonly #lease: Lease;
  readonly #tools: { ledger: Ledger; log: Logger };
  /** By our own clock, from before the ledger was asked: so it ends here before it can there. */
  #held?: { term: Term; validUntil: number };

  constructor(lease: Lease, tools: { ledger: Ledger; log: Logger }) {
    this.#lease = lease;
    this.#tools = tools;
  }

  term(): Term | undefined {
    return this.#held && this.#held.validUntil > performance.now() ? this.#held.term : undefined;
  }

  /** Until the signal aborts. It resigns once its duties have stopped. */
  async serve(duties: Duty[], signal: AbortSignal): Promise<void> {
    const { ledger, log } = this.#tools;
    const loops = duties.map((duty) => ({
      ...duty,
      bell: new Bell(),
      step: async () => {
        const term = this.term();
        return term && (await duty.perform(term, this.#tools, signal)) ? 0 : undefined;
      },
    }));
    const election = {
      name: 'election',
      everyMs: this.#lease.duration / 3,
      bell: new Bell(),
      step: async () => {
        if (await this.#stand()) for (const { bell } of loops) bell.ring();
      },
    };
    const unwatch = ledger.watch(({ kind }) => {
      if (kind !== 'deposed') return;
      this.#hold(undefined);
      election.bell.ring();
    });
    await Promise.all([election, ...loops].map((loop) => repeat(loop, log, signal)));
    unwatch();
    const term = this.#held?.term;
    this.#held = undefined;
    if (term) await ledger.resign(term).catch(() => {}); // Or it runs out by itself.
  }

  /** Gives whether the term has changed. */
  async #stand(): Promise<boolean> {
    const validUntil = performance.now() + this.#lease.duration;
    try {
      const term = await this.#tools.ledger.lead(this.#lease);
      return this.#hold(term && { term, validUntil });
    } catch (error) {
      this.#hold(undefined);
      throw error;
    }
  }

  #hold(held: { term: Term; validUntil: number } | undefined): boolean {
    const [before, epoch] = [this.#held?.term.epoch, held?.term.epoch];
    this.#held = held;
    if (epoch !== before)
      this.#tools.log.info({ epoch }, held ? 'became the leader' : 'is no longer the leader');
    return epoch !== before;
  }
}
