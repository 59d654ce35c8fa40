import { SECOND } from '../../primitives/units.ts';
import { BreakerOpenError, DeadlineError, OverloadedError } from '../../resilience/errors.ts';
import type { Guard, GuardOptions } from '../../resilience/guard.ts';
import { Closed, Outage } from '../database.ts';
import { Connection, type PostgresAddress } from './connection.ts';
import { nameOf } from './errors.ts';

export interface PoolOptions extends PostgresAddress {
  connections: number;
  guard(options: GuardOptions): Guard;
}

/** The connections for reads and transactions. Its guard's bulkhead is what bounds their number. */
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
      // There is nothing to fall back on, so it is tried again well within the life of a claim.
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
      // Whatever has silenced one connection has most likely silenced the others.
      if (error instanceof DeadlineError) for (const idle of this.#idle.splice(0)) idle.cut();
      const isRefusal = [DeadlineError, BreakerOpenError, OverloadedError].some(
        (kind) => error instanceof kind,
      );
      if (!isRefusal) throw error;
      throw new Outage(`${nameOf(this.#options.url)} does not answer: ${(error as Error).message}.`, error);
    }
  }

  close(): void {
    this.#isClosed = true;
    for (const connection of this.#all) connection.cut();
  }

  async #lend<T>(work: (connection: Connection) => Promise<T>, signal: AbortSignal): Promise<T> {
    this.#checkOpen();
    let connection = this.#idle.pop();
    while (connection && !connection.isOpen) connection = this.#idle.pop();
    connection ??= await this.#open(signal);
    try {
      return await connection.until(signal, work(connection));
    } finally {
      if (connection.isOpen) this.#idle.push(connection);
    }
  }

  async #open(signal: AbortSignal): Promise<Connection> {
    const connection = new Connection(this.#options.url);
    this.#all.add(connection);
    connection.ended.then(() => this.#all.delete(connection));
    try {
      await connection.until(signal, connection.start(this.#options));
      return connection;
    } catch (error) {
      connection.cut();
      throw error;
    }
  }

  #checkOpen(): void {
    if (this.#isClosed) throw new Closed();
  }
}
