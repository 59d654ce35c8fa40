import type { LeaderTerm, Ledger } from '../ledger/ledger.ts';
import { messageOf } from '../primitives/errors.ts';
import { BreakerOpenError } from '../resilience/errors.ts';
import type { Guard } from '../resilience/guard.ts';
import type { Sink } from './sinks/sink.ts';

/**
 * Copies the audit log to one sink: a file, ClickHouse or Kafka. The ledger stores a cursor with the last event
 * that the sink has received. So a slow sink delays nothing else, and any replica can report how far behind it is.
 */
export class Shipper {
  readonly name: string;
  /** The name of this sink's cursor, breaker and health check. */
  readonly cursorName: string;
  readonly #sink: Sink;
  readonly #ledger: Ledger;
  readonly #guard: Guard;

  constructor(name: string, sink: Sink, ledger: Ledger, guardFor: (name: string) => Guard) {
    this.name = name;
    this.cursorName = `sink:${name}`;
    this.#sink = sink;
    this.#ledger = ledger;
    this.#guard = guardFor(this.cursorName);
  }

  /** Ships one batch, and returns true if there may be another. */
  async ship(term: LeaderTerm, signal: AbortSignal): Promise<boolean> {
    if (this.#guard.breaker.state === 'open') return false;
    const { position, error: storedError } = await this.#ledger.audit.cursor(this.cursorName);
    const blocks = await this.#ledger.audit.blocks(position);
    const last = blocks.at(-1)?.checkpoint.last;
    if (last === undefined) return false;
    try {
      await this.#guard.run((deadlineSignal) => this.#sink.write(blocks, deadlineSignal), { signal });
    } catch (error) {
      // Store the error with the cursor, without moving it, so that `status` can report it on any replica.
      const isNewError =
        !signal.aborted && !(error instanceof BreakerOpenError) && messageOf(error) !== storedError;
      if (isNewError) await this.#ledger.audit.moveCursor(term, this.cursorName, position, messageOf(error));
      throw error;
    }
    await this.#ledger.audit.moveCursor(term, this.cursorName, last);
    return true;
  }

  async status(): Promise<{ name: string; lag: number; error: string | null; behindMs: number }> {
    const { position, error, behindMs } = await this.#ledger.audit.cursor(this.cursorName);
    const lag = ((await this.#ledger.audit.lastCheckpoint())?.last ?? 0) - position;
    return { name: this.name, lag, error, behindMs };
  }

  close(): Promise<void> {
    return this.#sink.close();
  }
}
