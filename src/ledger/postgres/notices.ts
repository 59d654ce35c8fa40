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
/**
 * Beyond that rate, other replicas get only a summary, at this interval, which says that something has changed.
 */
const SUMMARY_INTERVAL_MS = 50;
/** While Postgres has yet to acknowledge this many bytes of notices, further changes go into the summary. */
const MAX_UNANSWERED_BYTES = 4 * MiB;

/**
 * Tells the other replicas about each commit, and hears about theirs, through LISTEN and NOTIFY. A notice is sent
 * after its commit, because a NOTIFY inside the transaction would serialise all commits. So a notice can be
 * lost, and everything that listens also polls.
 */
export class Notices {
  readonly #address: PostgresAddress;
  readonly #onChange: (change: LedgerChange) => void;
  readonly #closing = new AbortController();
  readonly #limiter = new RateLimiter({ limit: MAX_CHANGES_PER_SECOND });
  #listening?: Connection;
  #pendingSummary?: { missed: number };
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
    const canSend = !this.#pendingSummary && this.#unansweredBytes < MAX_UNANSWERED_BYTES;
    if (this.#listening && canSend && this.#limiter.availability().calls >= changes.length) {
      for (const _ of changes) this.#limiter.tryTake();
      this.#send(this.#listening, changes);
      return;
    }
    if (!this.#pendingSummary) setTimeout(() => this.#sendSummary(), SUMMARY_INTERVAL_MS).unref();
    this.#pendingSummary = {
      missed: (this.#pendingSummary?.missed ?? 0) + changes.filter((change) => 'task' in change).length,
    };
  }

  close(): void {
    this.#sendSummary();
    this.#closing.abort();
  }

  #sendSummary(): void {
    if (!this.#listening || !this.#pendingSummary) return;
    this.#send(this.#listening, [{ kind: 'unknown', ...this.#pendingSummary }]);
    this.#pendingSummary = undefined;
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
    const withTimeout = <T>(work: Promise<T>) => withDeadline(timeoutMs, () => work, { signal });
    const queryBackendPid = async () =>
      (await withTimeout(connection.all<{ pid: number }>('SELECT pg_backend_pid() AS pid')))[0]?.pid;
    const ping = setInterval(
      () => this.#listening && queryBackendPid().catch(() => connection.destroy()),
      timeoutMs / 2,
    );
    const disconnect = () => connection.destroy();
    signal.addEventListener('abort', disconnect);
    try {
      // Have Postgres disconnect us if we freeze, because it keeps each notice until the slowest listener has read
      // it.
      await withTimeout(connection.start(this.#address, { idle_session_timeout: 3 * timeoutMs }));
      const ownPid = await queryBackendPid();
      connection.onNotice((payload, sender) => {
        if (sender !== ownPid)
          for (const change of parse(payload)) this.#onChange({ ...change, isRemote: true });
      });
      await withTimeout(connection.script(`LISTEN "${schema}"`));
      this.#listening = connection;
      this.#sendSummary();
      this.#onChange({ kind: 'unknown' });
      onListening();
      await connection.ended;
    } finally {
      this.#listening = undefined;
      clearInterval(ping);
      signal.removeEventListener('abort', disconnect);
      disconnect();
    }
  }
}

/**
 * Serialises a change. If that is too long for a notice, the long fields of the task's result are left out or cut.
 */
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

/**
 * Reads a notice. Anyone may send any payload to the channel, so one that cannot be parsed means that anything may
 * have changed. An operator can use that to wake all replicas.
 */
function parse(payload: string): LedgerChange[] {
  try {
    return JSON.parse(payload).filter((change: LedgerChange) => change.kind);
  } catch {
    return [{ kind: 'unknown' }];
  }
}
