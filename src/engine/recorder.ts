import type { Claim, Report } from '../ledger/ledger.ts';
import type { AuditNote } from '../tasks/audit-event.ts';
import { STREAMS, type Stream } from '../tasks/task.ts';
import { formatSize, KiB, MiB } from '../tasks/units.ts';

/** How long a chatty task's output gathers between two commits. */
const GATHER = 20;
const HIGH_WATER = MiB;
const MAX_PROGRESS = 4 * KiB;

/** Writes an attempt's output and events to the ledger: in order, in batches, and in bounded memory. */
export class Recorder {
  readonly #write: (report: Report) => Promise<boolean>;
  readonly #onRefused: (error?: unknown) => void;
  readonly #offsets: Record<Stream, number>;
  #pieces: Record<Stream, Buffer[]> = { stdout: [], stderr: [] };
  #notes: AuditNote[] = [];
  #progress?: string;
  #handle?: string;
  #serial = 0;
  #size = 0;
  #timer?: NodeJS.Timeout;
  #written = Promise.resolve();
  #hasFailed = false;

  /** After `onRefused`, all further output is dropped, so that what is stored has no hole. */
  constructor(
    { resume }: Claim,
    write: (report: Report) => Promise<boolean>,
    onRefused: (error?: unknown) => void,
  ) {
    this.#write = write;
    this.#offsets = { stdout: 0, stderr: 0, ...resume?.offsets };
    this.#onRefused = onRefused;
  }

  output(stream: Stream, bytes: Buffer): Promise<void> | undefined {
    this.#pieces[stream].push(bytes);
    this.#size += bytes.length;
    if (this.#size >= HIGH_WATER) return this.#flush();
    this.#flushSoon();
    return undefined;
  }

  note(note: AuditNote): void {
    this.#notes.push(note);
    this.#flushSoon();
  }

  progress(value: unknown): void {
    const text = JSON.stringify(value) ?? 'null';
    if (text.length > MAX_PROGRESS)
      throw new RangeError(`Progress may be ${formatSize(MAX_PROGRESS)} as JSON.`);
    this.#progress = text;
    this.#flushSoon();
  }

  keep(handle: string): Promise<void> {
    this.#handle = handle;
    return this.flush();
  }

  async flush(): Promise<void> {
    await this.#flush();
    if (this.#hasFailed) throw new Error('The ledger takes no more of this attempt.');
  }

  #flushSoon(): void {
    this.#timer ??= setTimeout(() => this.#flush(), GATHER);
  }

  #flush(): Promise<void> {
    this.#written = this.#written.then(async () => {
      const report = this.#take();
      try {
        if (this.#hasFailed || !report || (await this.#write(report))) return;
        this.#onRefused();
      } catch (error) {
        this.#onRefused(error);
      }
      this.#hasFailed = true;
    });
    return this.#written;
  }

  /** Hands over what is not written yet, to commit with the result. */
  async close(): Promise<Report | undefined> {
    clearTimeout(this.#timer);
    await this.#written;
    const rest = this.#take();
    return this.#hasFailed ? { notes: rest?.notes } : rest;
  }

  #take(): Report | undefined {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.#size === 0 && this.#notes.length === 0 && !this.#progress && !this.#handle) return undefined;
    const output = STREAMS.filter((stream) => this.#pieces[stream].length > 0).map((stream) => {
      const piece = { stream, offset: this.#offsets[stream], bytes: Buffer.concat(this.#pieces[stream]) };
      this.#offsets[stream] += piece.bytes.length;
      return piece;
    });
    const report = {
      serial: ++this.#serial,
      output,
      notes: this.#notes,
      progress: this.#progress,
      handle: this.#handle,
    };
    this.#pieces = { stdout: [], stderr: [] };
    this.#notes = [];
    this.#progress = undefined;
    this.#handle = undefined;
    this.#size = 0;
    return report;
  }
}
