import { setTimeout as sleep } from 'node:timers/promises';
import type { CommandEnd, CommandEvent } from '../api/sandbox.ts';
import type { OutputStream } from '../api/task.ts';
import { compacted } from '../primitives/bytes.ts';
import { KiB } from '../primitives/units.ts';
import { abortable, deferred } from '../resilience/wait.ts';

const RETAINED_BYTES = 256 * KiB;
/** Every chunk counts as at least this large, so that output of single bytes cannot fill the memory with chunks. */
const MIN_CHUNK_COST_BYTES = 64;
/**
 * While output is being dropped, each append pauses, so that a flood that nobody reads cannot keep the server busy.
 */
const PAUSE_AFTER_DROP_MS = 10;

interface BufferedChunk {
  stream: OutputStream;
  bytes: Buffer;
}

const costOf = ({ bytes }: BufferedChunk) => Math.max(MIN_CHUNK_COST_BYTES, bytes.length);

/**
 * Holds the most recent output of one command, for any number of readers. A reader misses nothing from the moment
 * that it joins, because `append` waits for the slowest reader. With no reader, the oldest output is dropped.
 */
export class OutputBuffer {
  readonly #pid: number;
  readonly #chunks: BufferedChunk[] = [];
  /** Each reader has the index of the chunk that it reads next. Indexes count from the command's first chunk. */
  readonly #readers = new Set<{ nextIndex: number }>();
  /** The index of the oldest chunk that is still held. */
  #firstIndex = 0;
  #totalCost = 0;
  #droppedBytes = 0;
  #end?: CommandEnd;
  #isReleased = false;
  #changed = deferred();

  constructor(pid: number) {
    this.#pid = pid;
  }

  async append(stream: OutputStream, bytes: Buffer): Promise<void> {
    this.#chunks.push({ stream, bytes: compacted(bytes) });
    this.#totalCost += costOf({ stream, bytes });
    this.#notifyChange();
    while (!this.#trim() && !this.#isReleased) await this.#changed.promise;
    if (this.#droppedBytes > 0 && this.#readers.size === 0 && !this.#isReleased)
      await sleep(PAUSE_AFTER_DROP_MS);
  }

  /** Stops `append` from waiting for readers. This is safe once the command can produce no more output. */
  release(): void {
    this.#isReleased = true;
    this.#notifyChange();
  }

  finish(end: CommandEnd): void {
    this.#end = end;
    this.#notifyChange();
  }

  /**
   * Adds a reader, and returns its events. The reader joins during this call, and not when its first event is
   * awaited, so it misses no output that arrives between the two.
   */
  read(signal?: AbortSignal): AsyncIterable<CommandEvent> {
    signal?.throwIfAborted();
    const reader = { nextIndex: this.#firstIndex };
    const removeReader = () => {
      signal?.removeEventListener('abort', removeReader);
      this.#readers.delete(reader);
      this.#notifyChange();
    };
    this.#readers.add(reader);
    signal?.addEventListener('abort', removeReader);
    return this.#events(reader, this.#droppedBytes, removeReader, signal);
  }

  async *#events(
    reader: { nextIndex: number },
    missedBytes: number,
    removeReader: () => void,
    signal?: AbortSignal,
  ): AsyncGenerator<CommandEvent> {
    try {
      yield { event: 'start', pid: this.#pid };
      if (missedBytes > 0) yield { event: 'gap', bytes: missedBytes };
      for (;;) {
        signal?.throwIfAborted();
        const chunk = this.#chunks[reader.nextIndex - this.#firstIndex];
        if (chunk) {
          reader.nextIndex++;
          this.#notifyChange();
          yield { event: chunk.stream, base64: chunk.bytes.toString('base64') };
        } else if (this.#end) {
          return yield { event: 'end', ...this.#end };
        } else {
          await abortable(this.#changed.promise, signal);
        }
      }
    } finally {
      removeReader();
    }
  }

  /**
   * Drops the oldest chunks beyond the retained size. Returns false if it had to stop at one that a reader still
   * needs.
   */
  #trim(): boolean {
    for (
      let [oldest] = this.#chunks;
      oldest && this.#totalCost - costOf(oldest) >= RETAINED_BYTES;
      [oldest] = this.#chunks
    ) {
      for (const { nextIndex } of this.#readers) if (nextIndex === this.#firstIndex) return false;
      this.#chunks.shift();
      this.#firstIndex++;
      this.#totalCost -= costOf(oldest);
      this.#droppedBytes += oldest.bytes.length;
    }
    return true;
  }

  #notifyChange(): void {
    this.#changed.resolve();
    this.#changed = deferred();
  }
}
