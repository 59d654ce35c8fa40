import pg from 'pg';
import { messageOf } from '../../primitives/errors.ts';
import { SECOND } from '../../primitives/units.ts';
import { abortable, deferred } from '../../resilience/wait.ts';
import { LedgerError, Outage, type SqlReader, type SqlValue } from '../database.ts';
import { explainFailure, serverName } from './errors.ts';
import { isPlainTextRefused } from './tls-advice.ts';
import { type PostgresTarget, parameterOf, targetsOf, withParameters } from './url.ts';
import { encode, types } from './values.ts';

export interface PostgresAddress {
  url: string;
  schema: string;
  timeoutMs: number;
}

/** If the URL lists several hosts, each gets this long to answer, unless the URL has a `connect_timeout`. */
const HOST_TIMEOUT_MS = 3 * SECOND;

/**
 * For each URL, this holds the host that last worked. That host is tried first, so a host that does not answer
 * delays only the first connection.
 */
const lastGoodHosts = new Map<string, string>();

const statements = new Map<string, { name: string; text: string }>();

/** Turns each `?` into `$1`, `$2` and so on, and names the statement so that Postgres prepares it only once. */
function statementFor(portableSql: string) {
  let statement = statements.get(portableSql);
  if (!statement) {
    let count = 0;
    statement = { name: `s${statements.size}`, text: portableSql.replaceAll('?', () => `$${++count}`) };
    statements.set(portableSql, statement);
  }
  return statement;
}

/**
 * One connection to Postgres. Its statements are pipelined: each is sent at once, and they run in the order in
 * which they were sent.
 */
export class Connection implements SqlReader {
  #client: pg.Client | undefined;
  readonly #url: string;
  readonly #server: string;
  readonly #ended = deferred();
  readonly ended = this.#ended.promise;
  isOpen = true;

  constructor(url: string) {
    this.#url = url;
    this.#server = serverName(url);
  }

  /**
   * Connects to the URL's host. If the URL lists several, this takes the first that accepts writes. It changes no
   * setting of the session, because a pooler such as PgBouncer may share the session with another client.
   */
  async connect(): Promise<void> {
    const targets = targetsOf(this.#url);
    const isLastGood = ({ url }: PostgresTarget) => Number(url === lastGoodHosts.get(this.#url));
    const outages: Outage[] = [];
    for (const target of targets.toSorted((a, b) => isLastGood(b) - isLastGood(a))) {
      try {
        await (targets.length > 1 ? this.#connectIfPrimary(target) : this.#connectTo(target));
        for (const event of ['error', 'end'] as const)
          this.#connectedClient.on(event as 'end', () => this.destroy());
        return;
      } catch (cause) {
        this.#hangUp();
        const error =
          cause instanceof LedgerError ? cause : explainFailure(cause, serverName(target.url), this.#url);
        if (!(error instanceof Outage)) {
          this.destroy();
          throw error;
        }
        outages.push(error);
      }
    }
    this.destroy();
    throw new Outage(outages.map(({ message }) => message).join(' '), outages[0]?.cause);
  }

  async #connectIfPrimary(target: PostgresTarget): Promise<void> {
    const timeoutMs = Number(parameterOf(target.url, 'connect_timeout')) * SECOND || HOST_TIMEOUT_MS;
    await this.#connectTo(target, timeoutMs);
    const { rows } = await this.#connectedClient.query('SHOW transaction_read_only');
    if (rows[0].transaction_read_only === 'on')
      throw new Outage(`${serverName(target.url)} is read-only.`, undefined);
    lastGoodHosts.set(this.#url, target.url);
  }

  /**
   * Connects to one host. If no setting says whether to use TLS and the server refuses plain text, this tries
   * again with TLS and does not verify the certificate, as libpq does.
   */
  async #connectTo({ url, isTlsUndecided }: PostgresTarget, timeoutMs?: number): Promise<void> {
    try {
      await this.#dial(url, timeoutMs);
    } catch (refusal) {
      if (!isTlsUndecided || !isPlainTextRefused(refusal)) throw refusal;
      this.#hangUp();
      await this.#dial(withParameters(url, { sslmode: 'no-verify' }), timeoutMs).catch((error) => {
        // If the server has no TLS, it refused the first try for another reason, so report that first error.
        throw /not support SSL/.test(messageOf(error)) ? explainFailure(refusal, serverName(url)) : error;
      });
    }
  }

  async #dial(connectionString: string, connectionTimeoutMillis?: number): Promise<void> {
    if (!this.isOpen) throw new Error('the connection has been closed');
    try {
      const options = { fallback_application_name: 'cofferdam', pipeline: true, keepAlive: true, types };
      this.#client = new pg.Client({ connectionString, connectionTimeoutMillis, ...options });
    } catch (error) {
      throw new LedgerError('invalid', `Bad setting: DATABASE_URL: ${messageOf(error)}`);
    }
    // Ignore error events until `connect` has chosen a host. Until then, a failure rejects the call that it
    // interrupts.
    await this.#client.on('error', () => {}).connect();
  }

  #hangUp(): void {
    this.#client?.end().catch(() => {});
    this.#client?.connection.stream.destroy();
  }

  get #connectedClient(): pg.Client {
    if (!this.#client) throw new Outage(`${this.#server} is not connected.`, undefined);
    return this.#client;
  }

  /** Connects, and applies the session settings that the ledger relies on. */
  async start(
    { schema, timeoutMs }: PostgresAddress,
    extraSettings: Record<string, string | number> = {},
  ): Promise<void> {
    await this.connect();
    const settings = {
      search_path: schema,
      statement_timeout: timeoutMs,
      // A replica that is frozen in mid-transaction must let go of its locks before the others give up.
      idle_in_transaction_session_timeout: Math.ceil(timeoutMs / 3),
      // Force the planner to use indexes, since every statement has one. A queue swings between empty and huge
      // faster than the planner's statistics can follow.
      enable_seqscan: 'off',
      enable_bitmapscan: 'off',
      enable_hashjoin: 'off',
      enable_mergejoin: 'off',
      // Plan each statement once. Such a generic plan assumes that a `LIMIT ?` takes a tenth of the table, so turn
      // off the JIT and the parallel workers that Postgres would start for so many rows.
      plan_cache_mode: 'force_generic_plan',
      jit: 'off',
      max_parallel_workers_per_gather: 0,
      ...extraSettings,
    };
    await this.script(`
      ${Object.entries(settings)
        .map(([name, value]) => `SET ${name} = '${value}';`)
        .join('')}
      SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'`);
  }

  async all<Row>(text: string, ...values: SqlValue[]): Promise<Row[]> {
    return this.prepared(text, values.map(encode));
  }

  /** Runs a prepared statement whose values have already been through `encode`. */
  async prepared<Row>(text: string, values: SqlValue[]): Promise<Row[]> {
    // Cork the socket, so that the statements of one tick are sent in one write.
    const { stream } = this.#connectedClient.connection;
    stream.cork();
    process.nextTick(() => stream.uncork());
    const { name, text: sql } = statementFor(text);
    return (await this.#connectedClient.query({ name, text: sql, values }).catch(this.#fail)).rows;
  }

  /** Runs any number of statements that have no parameters. If there is just one, this gives its rows. */
  async script<Row>(text: string): Promise<Row[]> {
    return (await this.#connectedClient.query(text).catch(this.#fail)).rows;
  }

  onNotice(listener: (payload: string, sender: number) => void): void {
    this.#connectedClient.on('notification', ({ payload = '', processId }) => listener(payload, processId));
  }

  /**
   * Waits for the work until the signal aborts. An abort destroys the connection, because the server's answer may
   * still arrive on it.
   */
  withSignal<T>(signal: AbortSignal, work: Promise<T>): Promise<T> {
    return abortable(work, signal).catch((error) => {
      if (signal.aborted) this.destroy();
      throw error;
    });
  }

  /** Closes the connection without waiting. The server rolls back any open transaction, and frees its locks. */
  destroy(): void {
    if (!this.isOpen) return;
    this.isOpen = false;
    this.#hangUp();
    this.#ended.resolve();
  }

  readonly #fail = (cause: unknown): never => {
    const error = explainFailure(cause, this.#server);
    if (error instanceof Outage) this.destroy();
    throw error;
  };
}
