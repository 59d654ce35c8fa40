import { setTimeout as sleep } from 'node:timers/promises';
import type { CommandEnd, CommandEvent } from '../api/sandbox.ts';
import type { Stream } from '../api/task.ts';
import { compacted } from '../primitives/bytes.ts';
import { KiB } from '../primitives/units.ts';
import { abortable, deferred } from '../resilience/wait.ts';

const KEPT = 256 * KiB;
/** So that single bytes cannot make a great many pieces. */
const LEAST_COST = 64;
/** A flood that nobody reads must not keep the server busy. */
const AFTER_LOSS = 10;

interface Piece {
  stream: Stream;
  bytes: Buffer;
}

const costOf = ({ bytes }: Piece) => Math.max(LEAST_COST, bytes.length);

/**
 * The last of one command's output, for any number of readers. A reader misses nothing from the moment that it
 * joins: the command is held back for the slowest. With no reader, the oldest output makes way.
 */
export class OutputBuffer {
  readonly #pid: number;
  readonly #pieces: Piece[] = [];
  /** Each with the number of the piece that it is to read next. */
  readonly #readers = new Set<{ next: number }>();
  #first = 0;
  #cost = 0;
  #lostBytes = 0;
  #end?: CommandEnd;
  #isReleased = false;
  #changed = deferred();

  constructor(pid: number) {
    this.#pid = pid;
  }

  async append(stream: Stream, bytes: Buffer): Promise<void> {
    this.#pieces.push({ stream, bytes: compacted(bytes) });
    this.#cost += costOf({ stream, bytes });
    this.#announce();
    while (!this.#trim() && !this.#isReleased) await this.#changed.promise;
    if (this.#lostBytes > 0 && this.#readers.size === 0 && !this.#isReleased) await sleep(AFTER_LOSS);
  }

  /** For when no more output can be made: what is on its way waits for no reader. */
  release(): void {
    this.#isReleased = true;
    this.#announce();
  }

  finish(end: CommandEnd): void {
    this.#end = end;
    this.#announce();
  }

  /** Joins at once, and not when the first event is asked for. */
  read(signal?: AbortSignal): AsyncIterable<CommandEvent> {
    signal?.throwIfAborted();
    const reader = { next: this.#first };
    const leave = () => {
      signal?.removeEventListener('abort', leave);
      this.#readers.delete(reader);
      this.#announce();
    };
    this.#readers.add(reader);
    signal?.addEventListener('abort', leave);
    return this.#play(reader, this.#lostBytes, leave, signal);
  }

  async *#play(
    reader: { next: number },
    missed: number,
    leave: () => void,
    signal?: AbortSignal,
  ): AsyncGenerator<CommandEvent> {
    try {
      yield { event: 'start', pid: this.#pid };
      if (missed > 0) yield { event: 'gap', bytes: missed };
      for (;;) {
        signal?.throwIfAborted();
        const piece = this.#pieces[reader.next - this.#first];
        if (piece) {
          reader.next++;
          this.#announce();
          yield { event: piece.stream, base64: piece.bytes.toString('base64') };
        } else if (this.#end) {
          return yield { event: 'end', ...this.#end };
        } else {
          await abortable(this.#changed.promise, signal);
        }
      }
    } finally {
      leave();
    }
  }

  /** Drops what need not be kept, and gives false if a reader still wants some of that. */
  #trim(): boolean {
    for (
      let [oldest] = this.#pieces;
      oldest && this.#cost - costOf(oldest) >= KEPT;
      [oldest] = this.#pieces
    ) {
      for (const { next } of this.#readers) if (next === this.#first) return false;
      this.#pieces.shift();
      this.#first++;
      this.#cost -= costOf(oldest);
      this.#lostBytes += oldest.bytes.length;
    }
    return true;
  }

  #announce(): void {
    this.#changed.resolve();
    this.#changed = deferred();
  }
}
