import { withDeadline } from '../../resilience/deadline.ts';
import type { ClaimTerms, LeaderTerm } from '../ledger.ts';
import { Connection, type PostgresAddress } from './connection.ts';
import { lockOf } from './locks.ts';

/**
 * The leader is whoever holds an advisory lock, on a connection that does nothing else. The server frees the
 * lock when that connection ends, and ends it when it has been silent for a whole lease. Whoever takes the
 * lock raises the epoch, which fences off the last leader's writes.
 */
export class Election {
  readonly #address: PostgresAddress;
  readonly #onDeposed: () => void;
  #connection?: Connection;
  #term?: LeaderTerm;

  constructor(address: PostgresAddress, onDeposed: () => void) {
    this.#address = address;
    this.#onDeposed = onDeposed;
  }

  /** Unless it can confirm the lead within a third of the lease, it lets go of it. */
  async lead(lease: ClaimTerms): Promise<LeaderTerm | undefined> {
    try {
      const ms = Math.min(lease.duration / 3, this.#address.timeoutMs);
      return await withDeadline(Math.ceil(ms), () => this.#stand(lease), { name: 'The election' });
    } catch (error) {
      this.close();
      throw error;
    }
  }

  async resign({ epoch }: LeaderTerm): Promise<void> {
    const text = `UPDATE leader SET worker = '', until = 0, epoch = epoch + 1 WHERE epoch = ?`;
    await withDeadline(this.#address.timeoutMs, async () => this.#connection?.all(text, epoch)).finally(() =>
      this.close(),
    );
  }

  close(): void {
    this.#term = undefined;
    this.#connection?.cut();
  }

  async #stand({ worker, duration }: ClaimTerms): Promise<LeaderTerm | undefined> {
    const connection = this.#connection?.isOpen ? this.#connection : await this.#connect(duration);
    if (!this.#term) {
      const lock = lockOf(this.#address.schema, 'leader');
      const [tried] = await connection.all<{ won: boolean }>('SELECT pg_try_advisory_lock(?) AS won', lock);
      if (!tried?.won) return undefined;
    }
    const [term] = await connection.all<LeaderTerm>(
      'UPDATE leader SET epoch = epoch + ?, worker = ?, until = now_ms() + ? RETURNING worker, epoch',
      ...[this.#term ? 0 : 1, worker, duration],
    );
    this.#term = term;
    return term;
  }

  async #connect(duration: number): Promise<Connection> {
    const connection = new Connection(this.#address.url);
    [this.#connection, this.#term] = [connection, undefined];
    connection.ended.then(() => this.#term && this.#connection === connection && this.#onDeposed());
    await connection.start(this.#address, { idle_session_timeout: duration });
    return connection;
  }
}
