import type { AuditNote } from '../api/audit-event.ts';
import { type OutputStream, STREAMS } from '../api/task.ts';
import type { AttemptReport, Claim } from '../ledger/ledger.ts';
import { compacted } from '../primitives/bytes.ts';
import { toStorableJson } from '../primitives/storable-json.ts';
import { formatSize, KiB, MiB } from '../primitives/units.ts';
import { outsideHandler } from '../task-types/handler/stray-errors.ts';

/** Output is gathered for this long, so that a task that prints often does not cause a commit for each line. */
const FLUSH_DELAY_MS = 20;
/** The event for a box's start may wait longer, so that for a short task it goes in one commit with the result. */
const PROVISION_DELAY_MS = 200;
const HIGH_WATER_BYTES = MiB;
/** A piece of output counts as at least this much, because a Buffer costs memory beyond its bytes. */
const MIN_PIECE_BYTES = 128;
const MAX_PROGRESS_BYTES = 4 * KiB;
/**
 * Audit events may not be dropped, and their source cannot be paused, so the attempt is stopped when this many
 * bytes of them are waiting.
 */
const MAX_NOTE_BYTES = 8 * MiB;

/** Writes an attempt's output and events to the ledger: in order, in batches, and in bounded memory. */
export class Recorder {
  readonly #write: (report: AttemptReport) => Promise<boolean>;
  readonly #onFailure: (error?: unknown) => void;
  readonly #offsets: Record<OutputStream, number>;
  #pieces: Record<OutputStream, Buffer[]> = { stdout: [], stderr: [] };
  #notes: AuditNote[] = [];
  #progress?: string;
  #handle?: string;
  #serial = 0;
  #size = 0;
  #noteBytes = 0;
  #isFlushQueued = false;
  #timer?: NodeJS.Timeout;
  #timerDelayMs = 0;
  #written = Promise.resolve();
  #hasFailed = false;

  /**
   * `onFailure` is called when the attempt can no longer be recorded, and must stop it. After a failed write all
   * further output is dropped, so that the stored output has no gap.
   */
  constructor(
    { resume }: Claim,
    write: (report: AttemptReport) => Promise<boolean>,
    onFailure: (error?: unknown) => void,
  ) {
    this.#write = write;
    this.#offsets = { stdout: 0, stderr: 0, ...resume?.offsets };
    this.#onFailure = onFailure;
  }

  /**
   * Buffers output. If the buffer is full, it returns a promise, which the caller should await before it adds
   * more.
   */
  output(stream: OutputStream, bytes: Buffer): Promise<void> | undefined {
    this.#pieces[stream].push(compacted(bytes));
    this.#size += Math.max(MIN_PIECE_BYTES, bytes.length);
    if (this.#size >= HIGH_WATER_BYTES) return this.#flush();
    this.#flushSoon();
    return undefined;
  }

  note(note: AuditNote): void {
    const hadRoom = this.#noteBytes <= MAX_NOTE_BYTES;
    this.#notes.push(note);
    this.#noteBytes += Buffer.byteLength(JSON.stringify(note));
    if (hadRoom && this.#noteBytes > MAX_NOTE_BYTES)
      this.#onFailure(
        new Error(`Over ${formatSize(MAX_NOTE_BYTES)} of audit events were waiting for the ledger.`),
      );
    this.#flushSoon(note.action === 'provision' ? PROVISION_DELAY_MS : FLUSH_DELAY_MS);
  }

  /** Throws for a value that cannot be stored, and keeps the previous one. */
  progress(value: unknown): void {
    this.#progress = toStorableJson(value, ['progress'], MAX_PROGRESS_BYTES) ?? 'null';
    this.#flushSoon();
  }

  /** Stores how to reach the attempt's box, so that another worker can take the attempt over. */
  storeHandle(handle: string): Promise<void> {
    this.#handle = handle;
    return this.flush();
  }

  async flush(): Promise<void> {
    await this.#flush();
    if (this.#hasFailed) throw new Error('The ledger takes no more of this attempt.');
  }

  #flushSoon(delayMs = FLUSH_DELAY_MS): void {
    if (this.#timer && this.#timerDelayMs <= delayMs) return;
    clearTimeout(this.#timer);
    this.#timerDelayMs = delayMs;
    // Start the timer outside the context of any task's handler. A handler that calls into a live sandbox gets
    // here, and errors in the commit that follows must not be blamed on it.
    this.#timer = outsideHandler(() => setTimeout(() => this.#flush(), delayMs));
  }

  #flush(): Promise<void> {
    // A flush that has not begun will take everything, so there is no need to queue another behind it.
    if (this.#isFlushQueued) return this.#written;
    this.#isFlushQueued = true;
    this.#written = this.#written.then(async () => {
      this.#isFlushQueued = false;
      const report = this.#take();
      try {
        if (this.#hasFailed || !report || (await this.#write(report))) return;
        this.#onFailure();
      } catch (error) {
        this.#onFailure(error);
      }
      this.#hasFailed = true;
    });
    return this.#written;
  }

  /** Gives what has not been written yet, so that it can be committed with the result. */
  async close(): Promise<AttemptReport | undefined> {
    clearTimeout(this.#timer);
    await this.#written;
    const rest = this.#take();
    return this.#hasFailed ? { notes: rest?.notes } : rest;
  }

  #take(): AttemptReport | undefined {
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
    this.#noteBytes = 0;
    this.#progress = undefined;
    this.#handle = undefined;
    this.#size = 0;
    return report;
  }
}
