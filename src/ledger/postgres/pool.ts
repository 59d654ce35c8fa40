import { SECOND } from '../../primitives/units.ts';
import { BreakerOpenError, DeadlineError, OverloadedError } from '../../resilience/errors.ts';
import type { Guard, GuardOptions } from '../../resilience/guard.ts';
import { LedgerClosed, Outage } from '../database.ts';
import { Connection, type PostgresAddress } from './connection.ts';
import { serverName } from './errors.ts';

export interface PoolOptions extends PostgresAddress {
  connections: number;
  guard(options: GuardOptions): Guard;
}

/**
 * The connections for reads and transactions. Every use goes through a `Guard`, which adds a timeout, a circuit
 * breaker and a bulkhead. The bulkhead limits concurrent calls, and so the number of connections.
 */
export class ConnectionPool {
  readonly #options: PoolOptions;
  readonly #guard: Guard;
  readonly #all = new Set<Connection>();
  readonly #idle: Connection[] = [];
  #isClosed = false;

  constructor(options: PoolOptions) {
    const { timeoutMs, connections } = options;
    this.#options = options;
    this.#guard = options.guard({
      name: 'postgres',
      timeoutMs,
      bulkhead: { slots: connections, maxWaiters: 20_000, maxWaitMs: timeoutMs },
      // There is nothing to fall back on, so the breaker tries again well before a claim could run out.
      breaker: { openMs: SECOND },
      isFailure: (error) => error instanceof Outage,
    });
  }

  async use<T>(work: (connection: Connection) => Promise<T>): Promise<T> {
    try {
      this.#checkOpen();
      return await this.#guard.run((signal) => this.#lend(work, signal));
    } catch (error) {
      this.#checkOpen();
      // After a timeout, drop the idle connections too, because they have most likely stopped answering as well.
      if (error instanceof DeadlineError) for (const idle of this.#idle.splice(0)) idle.destroy();
      const isGuardError = [DeadlineError, BreakerOpenError, OverloadedError].some(
        (kind) => error instanceof kind,
      );
      if (!isGuardError) throw error;
      throw new Outage(
        `${serverName(this.#options.url)} does not answer: ${(error as Error).message}.`,
        error,
      );
    }
  }

  close(): void {
    this.#isClosed = true;
    for (const connection of this.#all) connection.destroy();
  }

  async #lend<T>(work: (connection: Connection) => Promise<T>, signal: AbortSignal): Promise<T> {
    this.#checkOpen();
    let connection = this.#idle.pop();
    while (connection && !connection.isOpen) connection = this.#idle.pop();
    connection ??= await this.#open(signal);
    try {
      return await connection.withSignal(signal, work(connection));
    } finally {
      if (connection.isOpen) this.#idle.push(connection);
    }
  }

  async #open(signal: AbortSignal): Promise<Connection> {
    const connection = new Connection(this.#options.url);
    this.#all.add(connection);
    connection.ended.then(() => this.#all.delete(connection));
    try {
      await connection.withSignal(signal, connection.start(this.#options));
      return connection;
    } catch (error) {
      connection.destroy();
      throw error;
    }
  }

  #checkOpen(): void {
    if (this.#isClosed) throw new LedgerClosed();
  }
}
