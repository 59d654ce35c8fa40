import { withDeadline } from '../../resilience/deadline.ts';
import type { ClaimTerms, LeaderTerm } from '../ledger.ts';
import { Connection, type PostgresAddress } from './connection.ts';
import { advisoryLockKey } from './locks.ts';

/**
 * The leader is the replica that holds an advisory lock, on a connection that does nothing else. Postgres frees
 * the lock when that connection ends, and ends the connection when it has been silent for as long as a claim
 * lasts. A replica that takes the lock raises the epoch, the number of the current term, which makes the ledger
 * refuse the previous leader's writes.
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

  /**
   * Makes this replica the leader, or renews its term. If that fails, or takes more than a third of
   * `terms.duration`, the replica stops being the leader.
   */
  async lead(terms: ClaimTerms): Promise<LeaderTerm | undefined> {
    try {
      const ms = Math.min(terms.duration / 3, this.#address.timeoutMs);
      return await withDeadline(Math.ceil(ms), () => this.#tryToLead(terms), { name: 'The election' });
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
    this.#connection?.destroy();
  }

  async #tryToLead({ worker, duration }: ClaimTerms): Promise<LeaderTerm | undefined> {
    const connection = this.#connection?.isOpen ? this.#connection : await this.#connect(duration);
    if (!this.#term) {
      const lock = advisoryLockKey(this.#address.schema, 'leader');
      const [attempt] = await connection.all<{ won: boolean }>('SELECT pg_try_advisory_lock(?) AS won', lock);
      if (!attempt?.won) return undefined;
    }
    const [term] = await connection.all<LeaderTerm>(
      'UPDATE leader SET epoch = epoch + ?, worker = ?, until = now_ms() + ? RETURNING worker, epoch',
      this.#term ? 0 : 1,
      worker,
      duration,
    );
    this.#term = term;
    return term;
  }

  async #connect(duration: number): Promise<Connection> {
    const connection = new Connection(this.#address.url);
    this.#connection = connection;
    this.#term = undefined;
    connection.ended.then(() => this.#term && this.#connection === connection && this.#onDeposed());
    await connection.start(this.#address, { idle_session_timeout: duration });
    return connection;
  }
}
