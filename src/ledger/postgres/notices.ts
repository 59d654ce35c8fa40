import { setTimeout as sleep } from 'node:timers/promises';
import { MiB } from '../../primitives/units.ts';
import { withDeadline } from '../../resilience/deadline.ts';
import { RateLimiter } from '../../resilience/rate-limiter.ts';
import { backoff } from '../../resilience/retry.ts';
import type { LedgerChange } from '../ledger.ts';
import { Connection, type PostgresAddress } from './connection.ts';

/** Postgres accepts a payload of up to 8000 bytes. */
const MAX_PAYLOAD_BYTES = 7900;
/** This many changes a second are published in full. */
const MAX_CHANGES_PER_SECOND = 2000;
/** Beyond that, other replicas are told this often that something has changed. */
const SUMMARY_INTERVAL_MS = 50;
/** While this many bytes of notices wait for an answer from Postgres, further changes are only counted. */
const MAX_UNANSWERED_BYTES = 4 * MiB;

/**
 * Tells the other replicas about each commit, and hears about theirs, through LISTEN and NOTIFY. A notice is sent
 * after its commit, because a NOTIFY inside the transaction would make all commits take turns. So a notice can be
 * lost, and everything that listens also polls.
 */
export class Notices {
  readonly #address: PostgresAddress;
  readonly #onChange: (change: LedgerChange) => void;
  readonly #closing = new AbortController();
  readonly #allowance = new RateLimiter({ limit: MAX_CHANGES_PER_SECOND });
  #listening?: Connection;
  #unpublished?: { missed: number };
  #unansweredBytes = 0;

  constructor(address: PostgresAddress, onChange: (change: LedgerChange) => void) {
    this.#address = address;
    this.#onChange = onChange;
  }

  /** Resolves once we are listening, or the first try has failed. */
  start(): Promise<void> {
    return new Promise((resolve) => this.#keepListening(resolve));
  }

  publish(changes: LedgerChange[]): void {
    if (changes.length === 0) return;
    const canSend = !this.#unpublished && this.#unansweredBytes < MAX_UNANSWERED_BYTES;
    if (this.#listening && canSend && this.#allowance.availability().calls >= changes.length) {
      for (const _ of changes) this.#allowance.tryTake();
      this.#send(this.#listening, changes);
      return;
    }
    if (!this.#unpublished) setTimeout(() => this.#summarise(), SUMMARY_INTERVAL_MS).unref();
    this.#unpublished = {
      missed: (this.#unpublished?.missed ?? 0) + changes.filter((change) => 'task' in change).length,
    };
  }

  close(): void {
    this.#summarise();
    this.#closing.abort();
  }

  #summarise(): void {
    if (!this.#listening || !this.#unpublished) return;
    this.#send(this.#listening, [{ kind: 'unknown', ...this.#unpublished }]);
    this.#unpublished = undefined;
  }

  #send(connection: Connection, changes: LedgerChange[]): void {
    const payloads: string[][] = [];
    let room = 0;
    let bytes = 0;
    for (const text of changes.map(toText)) {
      const size = Buffer.byteLength(text) + 1;
      if (size > room) {
        payloads.push([]);
        room = MAX_PAYLOAD_BYTES;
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

  /** Listens until the connection ends or stops answering. */
  async #listen(onListening: () => void): Promise<void> {
    const { url, schema, timeoutMs } = this.#address;
    const { signal } = this.#closing;
    const connection = new Connection(url);
    const inTime = <T>(work: Promise<T>) => withDeadline(timeoutMs, () => work, { signal });
    const ownSession = async () =>
      (await inTime(connection.all<{ pid: number }>('SELECT pg_backend_pid() AS pid')))[0]?.pid;
    const ping = setInterval(
      () => this.#listening && ownSession().catch(() => connection.destroy()),
      timeoutMs / 2,
    );
    const cut = () => connection.destroy();
    signal.addEventListener('abort', cut);
    try {
      // Postgres keeps each notice until the slowest listener has it, so it must disconnect a listener that is
      // frozen.
      await inTime(connection.start(this.#address, { idle_session_timeout: 3 * timeoutMs }));
      const self = await ownSession();
      connection.onNotice((payload, sender) => {
        if (sender !== self)
          for (const change of parse(payload)) this.#onChange({ ...change, isRemote: true });
      });
      await inTime(connection.script(`LISTEN "${schema}"`));
      this.#listening = connection;
      this.#summarise();
      this.#onChange({ kind: 'unknown' });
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
  if (Buffer.byteLength(text) < MAX_PAYLOAD_BYTES || !('task' in change && change.task.result)) return text;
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

/** Anyone may send any payload to the channel, as an operator does to wake all replicas. */
function parse(payload: string): LedgerChange[] {
  try {
    return JSON.parse(payload).filter((change: LedgerChange) => change.kind);
  } catch {
    return [{ kind: 'unknown' }];
  }
}
