import pg from 'pg';
import { abortable, deferred } from '../../resilience/wait.ts';
import { messageOf } from '../../tasks/errors.ts';
import { LedgerError, Outage, type Reader, type Value } from '../database.ts';
import { explain, nameOf } from './errors.ts';
import { encode, types } from './values.ts';

export interface Address {
  url: string;
  schema: string;
  timeoutMs: number;
}

const statements = new Map<string, { name: string; text: string }>();

function statementFor(shared: string) {
  let statement = statements.get(shared);
  if (!statement) {
    let count = 0;
    statement = { name: `s${statements.size}`, text: shared.replaceAll('?', () => `$${++count}`) };
    statements.set(shared, statement);
  }
  return statement;
}

/** One session. Statements are pipelined: each is sent at once, and they run in that order. */
export class Connection implements Reader {
  readonly #client: pg.Client;
  readonly #server: string;
  readonly #ended = deferred();
  readonly ended = this.#ended.promise;
  isOpen = true;

  constructor(url: string) {
    this.#server = nameOf(url);
    try {
      const options = { fallback_application_name: 'cofferdam', pipeline: true, keepAlive: true, types };
      this.#client = new pg.Client({ connectionString: url, ...options });
    } catch (error) {
      throw new LedgerError('invalid', `Bad setting: DATABASE_URL: ${messageOf(error)}`);
    }
    for (const event of ['error', 'end'] as const) this.#client.on(event as 'end', () => this.cut());
  }

  /** Changes nothing of the session, which behind a pooler may be someone else's. */
  async connect(): Promise<void> {
    await this.#client.connect().catch(this.#fail);
  }

  async start({ schema, timeoutMs }: Address, more: Record<string, string | number> = {}): Promise<void> {
    await this.connect();
    const settings = {
      search_path: schema,
      statement_timeout: timeoutMs,
      // A replica that is frozen in mid-transaction must let go of its locks before the others give up.
      idle_in_transaction_session_timeout: Math.ceil(timeoutMs / 3),
      // Each statement has its index. A queue swings between empty and huge faster than statistics can follow.
      ...{ enable_seqscan: 'off', enable_bitmapscan: 'off', enable_hashjoin: 'off', enable_mergejoin: 'off' },
      // A generic plan takes any `LIMIT ?` for a tenth of the table, and would compile or start workers for it.
      ...{ plan_cache_mode: 'force_generic_plan', jit: 'off', max_parallel_workers_per_gather: 0 },
      ...more,
    };
    await this.script(`
      ${Object.entries(settings)
        .map(([name, value]) => `SET ${name} = '${value}';`)
        .join('')}
      SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'`);
  }

  async all<Row>(text: string, ...values: Value[]): Promise<Row[]> {
    return this.prepared(text, values.map(encode));
  }

  /** For values that are encoded already. */
  async prepared<Row>(text: string, values: Value[]): Promise<Row[]> {
    // Statements that are asked for together leave in one write.
    const { stream } = this.#client.connection;
    stream.cork();
    process.nextTick(() => stream.uncork());
    return (await this.#client.query({ ...statementFor(text), values }).catch(this.#fail)).rows;
  }

  /** Any number of statements, with no values. Gives the rows if there was one. */
  async script<Row>(text: string): Promise<Row[]> {
    return (await this.#client.query(text).catch(this.#fail)).rows;
  }

  onNotice(listener: (payload: string, sender: number) => void): void {
    this.#client.on('notification', ({ payload = '', processId }) => listener(payload, processId));
  }

  /** A connection that has missed a deadline may still get its answer, so it is never used again. */
  until<T>(signal: AbortSignal, work: Promise<T>): Promise<T> {
    return abortable(work, signal).catch((error) => {
      if (signal.aborted) this.cut();
      throw error;
    });
  }

  /** Says goodbye, but waits for nothing. The server rolls back what is open, and frees its locks. */
  cut(): void {
    if (!this.isOpen) return;
    this.isOpen = false;
    this.#client.end().catch(() => {});
    this.#client.connection.stream.destroy();
    this.#ended.resolve();
  }

  readonly #fail = (cause: unknown): never => {
    const error = explain(cause, this.#server);
    if (error instanceof Outage) this.cut();
    throw error;
  };
}
