import type { LeaderTerm, Ledger } from '../ledger/ledger.ts';
import { messageOf } from '../primitives/errors.ts';
import { BreakerOpenError } from '../resilience/errors.ts';
import type { Guard } from '../resilience/guard.ts';
import type { Sink } from './sinks/sink.ts';

/** Copies the log to one sink, by a cursor in the ledger. So it holds up nothing, and any replica can tell how it fares. */
export class Shipper {
  readonly name: string;
  /** Of its cursor, its breaker and its health. */
  readonly reader: string;
  readonly #sink: Sink;
  readonly #ledger: Ledger;
  readonly #guard: Guard;

  constructor(name: string, sink: Sink, ledger: Ledger, guardFor: (name: string) => Guard) {
    this.name = name;
    this.reader = `sink:${name}`;
    this.#sink = sink;
    this.#ledger = ledger;
    this.#guard = guardFor(this.reader);
  }

  /** Ships one batch. Gives true if there may be another. */
  async ship(term: LeaderTerm, signal: AbortSignal): Promise<boolean> {
    if (this.#guard.breaker.state === 'open') return false;
    const { position, error: known } = await this.#ledger.audit.cursor(this.reader);
    const blocks = await this.#ledger.audit.blocks(position);
    const last = blocks.at(-1)?.checkpoint.last;
    if (last === undefined) return false;
    try {
      await this.#guard.run((limited) => this.#sink.write(blocks, limited), { signal });
    } catch (error) {
      const isNews = !signal.aborted && !(error instanceof BreakerOpenError) && messageOf(error) !== known;
      if (isNews) await this.#ledger.audit.moveCursor(term, this.reader, position, messageOf(error));
      throw error;
    }
    await this.#ledger.audit.moveCursor(term, this.reader, last);
    return true;
  }

  async status(): Promise<{ name: string; lag: number; error: string | null; behindMs: number }> {
    const { position, error, behindMs } = await this.#ledger.audit.cursor(this.reader);
    const lag = ((await this.#ledger.audit.lastCheckpoint())?.last ?? 0) - position;
    return { name: this.name, lag, error, behindMs };
  }

  close(): Promise<void> {
    return this.#sink.close();
  }
}
