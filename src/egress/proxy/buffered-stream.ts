import type { Duplex } from 'node:stream';
import { abortable } from '../../resilience/wait.ts';

/** The peer broke its protocol. The message never quotes what it sent. */
export class ProxyProtocolError extends Error {
  override readonly name = 'ProtocolError';
  readonly code = 'EPROTO';
}

/**
 * Wraps a stream with the reads that a parser needs. Nothing is read until it is asked for, and a write resolves
 * only once the stream has taken it. So a connection buffers one chunk in each direction, however fast or slow its
 * peers are.
 */
export class BufferedStream {
  bytesReceived = 0;
  bytesSent = 0;
  readonly #stream: Duplex;
  readonly #chunks: AsyncIterator<Buffer>;
  readonly #aborter = new AbortController();
  /**
   * Aborts when the stream fails or is destroyed, which rejects every pending read and write. An orderly end does
   * not abort it.
   */
  readonly signal: AbortSignal = this.#aborter.signal;
  #buffer: Buffer = Buffer.alloc(0);
  #filling?: Promise<boolean>;

  constructor(stream: Duplex) {
    this.#stream = stream;
    this.#chunks = stream.iterator({ destroyOnReturn: false });
    stream.on('error', (error) => this.#aborter.abort(error));
    stream.on('close', () => {
      if (!stream.readableEnded || !stream.writableFinished) this.destroy();
    });
  }

  /** Returns the next byte without consuming it, or undefined at the end of the stream. */
  async peek(): Promise<number | undefined> {
    while (this.#buffer.length === 0) {
      this.#filling ??= this.#fill();
      if (!(await this.#filling)) return undefined;
    }
    return this.#buffer[0];
  }

  /** Yields `length` bytes as they come or, with no length, everything up to the end. */
  async *read(length = Infinity): AsyncGenerator<Buffer> {
    for (let remainingBytes = length; remainingBytes > 0; ) {
      if (length === Infinity && (await this.peek()) === undefined) return;
      await this.#expectMore();
      const piece = this.#take(remainingBytes);
      remainingBytes -= piece.length;
      yield piece;
    }
  }

  async readExactly(length: number): Promise<Buffer> {
    const pieces = [];
    for await (const piece of this.read(length)) pieces.push(piece);
    return Buffer.concat(pieces);
  }

  /** Reads one line, without its line ending, as Latin-1, so that each byte becomes one character. */
  async readLine(limit: number): Promise<string> {
    let line = '';
    for (let newline = -1; newline < 0; ) {
      await this.#expectMore();
      newline = this.#buffer.indexOf('\n');
      const length = newline < 0 ? this.#buffer.length : newline + 1;
      if (line.length + length > limit) throw new ProxyProtocolError('a line or the headers are too long');
      line += this.#take(length).toString('latin1');
    }
    return line.slice(0, line.endsWith('\r\n') ? -2 : -1);
  }

  async write(data: Uint8Array | string): Promise<void> {
    this.signal.throwIfAborted();
    const bytes = typeof data === 'string' ? Buffer.from(data, 'latin1') : data;
    this.bytesSent += bytes.length;
    await this.#waitForCallback((done) => this.#stream.write(bytes, done));
  }

  async writeAll(source: AsyncIterable<Uint8Array>): Promise<void> {
    for await (const piece of source) await this.write(piece);
  }

  /** Ends the writing side, and leaves the reading side open. */
  async end(): Promise<void> {
    if (!this.#stream.writableEnded) await this.#waitForCallback((done) => this.#stream.end(done));
  }

  destroy(
    reason: unknown = Object.assign(new Error('the connection was cut'), { code: 'ECONNABORTED' }),
  ): void {
    this.#aborter.abort(reason);
    this.#stream.destroy();
  }

  async #fill(): Promise<boolean> {
    const { done, value } = await abortable(this.#chunks.next(), this.signal);
    if (done) return false;
    this.#buffer = value;
    this.#filling = undefined;
    this.bytesReceived += value.length;
    return true;
  }

  async #expectMore(): Promise<void> {
    if ((await this.peek()) === undefined) throw new ProxyProtocolError('the message ended too soon');
  }

  #take(maxBytes: number): Buffer {
    const piece = this.#buffer.subarray(0, maxBytes);
    this.#buffer = this.#buffer.subarray(piece.length);
    return piece;
  }

  #waitForCallback(start: (done: (error?: Error | null) => void) => void): Promise<void> {
    const finished = new Promise<void>((resolve, reject) =>
      start((error) => (error ? reject(error) : resolve())),
    );
    return abortable(finished, this.signal);
  }
}
