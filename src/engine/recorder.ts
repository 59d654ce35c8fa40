import type { Attempt, Ledger, Progress } from '../ledger/ledger.ts';
import type { AuditNote } from '../tasks/audit-event.ts';
import { STREAMS, type Stream } from '../tasks/task.ts';
import { MiB } from '../tasks/units.ts';

/** How long a chatty task's output gathers between two commits. */
const GATHER = 20;
const HIGH_WATER = MiB;

/** Writes an attempt's output and events to the ledger: in order, in batches, and in bounded memory. */
export class Recorder {
  readonly #write: (progress: Progress) => Promise<boolean>;
  readonly #onRefused: (error?: unknown) => void;
  readonly #offsets = { stdout: 0, stderr: 0 };
  #pieces: Record<Stream, Buffer[]> = { stdout: [], stderr: [] };
  #notes: AuditNote[] = [];
  #size = 0;
  #timer?: NodeJS.Timeout;
  #written = Promise.resolve();
  #hasFailed = false;

  /** After `onRefused`, all further output is dropped, so that what is stored has no hole. */
  constructor(ledger: Ledger, attempt: Attempt, onRefused: (error?: unknown) => void) {
    this.#write = (progress) => ledger.record(attempt, progress);
    this.#onRefused = onRefused;
  }

  output(stream: Stream, bytes: Buffer): Promise<void> | undefined {
    this.#pieces[stream].push(bytes);
    this.#size += bytes.length;
    if (this.#size >= HIGH_WATER) return this.flush();
    this.#timer ??= setTimeout(() => this.flush(), GATHER);
    return undefined;
  }

  note(note: AuditNote): void {
    this.#notes.push(note);
    this.#timer ??= setTimeout(() => this.flush(), GATHER);
  }

  flush(): Promise<void> {
    this.#written = this.#written.then(async () => {
      const progress = this.#take();
      try {
        if (this.#hasFailed || !progress || (await this.#write(progress))) return;
        this.#onRefused();
      } catch (error) {
        this.#onRefused(error);
      }
      this.#hasFailed = true;
    });
    return this.#written;
  }

  /** Hands over what is not written yet, to commit with the result. */
  async close(): Promise<Progress | undefined> {
    clearTimeout(this.#timer);
    await this.#written;
    const rest = this.#take();
    return this.#hasFailed ? { notes: rest?.notes } : rest;
  }

  #take(): Progress | undefined {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.#size === 0 && this.#notes.length === 0) return undefined;
    const output = STREAMS.filter((stream) => this.#pieces[stream].length > 0).map((stream) => {
      const piece = { stream, offset: this.#offsets[stream], bytes: Buffer.concat(this.#pieces[stream]) };
      this.#offsets[stream] += piece.bytes.length;
      return piece;
    });
    const progress = { output, notes: this.#notes };
    this.#pieces = { stdout: [], stderr: [] };
    this.#notes = [];
    this.#size = 0;
    return progress;
  }
}
