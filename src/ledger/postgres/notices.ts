import { setTimeout as sleep } from 'node:timers/promises';
import { MiB } from '../../primitives/units.ts';
import { withDeadline } from '../../resilience/deadline.ts';
import { RateLimiter } from '../../resilience/rate-limiter.ts';
import { backoff } from '../../resilience/retry.ts';
import type { LedgerChange } from '../ledger.ts';
import { Connection, type PostgresAddress } from './connection.ts';

/** Postgres takes up to 8000 bytes. */
const MAX_PAYLOAD = 7900;
/** Changes a second that are told one by one. Beyond that, others are only told this often to look. */
const [DETAILED, SUMMARY_EVERY] = [2000, 50];
/** While Postgres has yet to answer for this much, changes are only counted. */
const MAX_UNANSWERED_BYTES = 4 * MiB;

/**
 * Tells the other replicas of each commit, and hears of theirs. A notice goes after its commit, since within it
 * NOTIFY would make all commits take turns. So one can be lost, and everything that listens also polls.
 */
export class Notices {
  readonly #address: PostgresAddress;
  readonly #hear: (change: LedgerChange) => void;
  readonly #closing = new AbortController();
  readonly #allowance = new RateLimiter({ limit: DETAILED });
  #listening?: Connection;
  #untold?: { missed: number };
  #unansweredBytes = 0;

  constructor(address: PostgresAddress, hear: (change: LedgerChange) => void) {
    this.#address = address;
    this.#hear = hear;
  }

  /** Resolves once it listens, or has failed to for now. */
  start(): Promise<void> {
    return new Promise((resolve) => this.#keepListening(resolve));
  }

  tell(changes: LedgerChange[]): void {
    if (changes.length === 0) return;
    const canSend = !this.#untold && this.#unansweredBytes < MAX_UNANSWERED_BYTES;
    if (this.#listening && canSend && this.#allowance.availability().calls >= changes.length) {
      for (const _ of changes) this.#allowance.tryTake();
      this.#send(this.#listening, changes);
      return;
    }
    if (!this.#untold) setTimeout(() => this.#summarise(), SUMMARY_EVERY).unref();
    this.#untold = {
      missed: (this.#untold?.missed ?? 0) + changes.filter((change) => 'task' in change).length,
    };
  }

  close(): void {
    this.#summarise();
    this.#closing.abort();
  }

  #summarise(): void {
    if (!this.#listening || !this.#untold) return;
    this.#send(this.#listening, [{ kind: 'unknown', ...this.#untold }]);
    this.#untold = undefined;
  }

  #send(connection: Connection, changes: LedgerChange[]): void {
    const payloads: string[][] = [];
    let room = 0;
    let bytes = 0;
    for (const text of changes.map(toText)) {
      const size = Buffer.byteLength(text) + 1;
      if (size > room) {
        payloads.push([]);
        room = MAX_PAYLOAD;
      }
      payloads.at(-1)?.push(text);
      room -= size;
      bytes += size;
    }
    const text = 'SELECT pg_notify(?, payload) FROM unnest(?::text[]) AS payload';
    this.#unansweredBytes += bytes;
    connection
      .all(
        text,
        this.#address.schema,
        payloads.map((texts) => `[${texts}]`),
      )
      .catch(() => {})
      .then(() => {
        this.#unansweredBytes -= bytes;
      });
  }

  async #keepListening(onTried: () => void): Promise<void> {
    const { signal } = this.#closing;
    for (let failures = 1; !signal.aborted; failures++) {
      await this.#listen(() => {
        failures = 1;
        onTried();
      }).catch(onTried);
      await sleep(backoff(failures, { baseMs: 100, maxMs: 2000 }), undefined, { signal }).catch(() => {});
    }
  }

  /** Until the connection ends, or stops answering. */
  async #listen(onListening: () => void): Promise<void> {
    const { url, schema, timeoutMs } = this.#address;
    const { signal } = this.#closing;
    const connection = new Connection(url);
    const inTime = <T>(work: Promise<T>) => withDeadline(timeoutMs, () => work, { signal });
    const ownSession = async () =>
      (await inTime(connection.all<{ pid: number }>('SELECT pg_backend_pid() AS pid')))[0]?.pid;
    const ping = setInterval(
      () => this.#listening && ownSession().catch(() => connection.cut()),
      timeoutMs / 2,
    );
    const cut = () => connection.cut();
    signal.addEventListener('abort', cut);
    try {
      // The server keeps every notice until the slowest listener has it, so a frozen one must go.
      await inTime(connection.start(this.#address, { idle_session_timeout: 3 * timeoutMs }));
      const self = await ownSession();
      connection.onNotice((payload, sender) => {
        if (sender !== self) for (const change of parse(payload)) this.#hear({ ...change, isRemote: true });
      });
      await inTime(connection.script(`LISTEN "${schema}"`));
      this.#listening = connection;
      this.#summarise();
      this.#hear({ kind: 'unknown' });
      onListening();
      await connection.ended;
    } finally {
      this.#listening = undefined;
      clearInterval(ping);
      signal.removeEventListener('abort', cut);
      cut();
    }
  }
}

/** A result too long for a notice goes without its long parts. */
function toText(change: LedgerChange): string {
  const text = JSON.stringify(change);
  if (Buffer.byteLength(text) < MAX_PAYLOAD || !('task' in change && change.task.result)) return text;
  const {
    value: _value,
    files: _files,
    omittedFiles: _omitted,
    thrown: _thrown,
    error,
    ...rest
  } = change.task.result;
  return JSON.stringify({
    ...change,
    task: { ...change.task, result: { ...rest, error: error?.slice(0, 500) } },
  });
}

/** Anyone may notify any channel, as an operator does to wake all replicas. */
function parse(payload: string): LedgerChange[] {
  try {
    return JSON.parse(payload).filter((change: LedgerChange) => change.kind);
  } catch {
    return [{ kind: 'unknown' }];
  }
}
