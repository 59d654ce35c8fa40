import { Duplex } from 'node:stream';
import {
  encodeNumbers,
  FRAME,
  type Frame,
  InitProtocolError,
  MAX_DATA_BYTES,
  numberAt,
  WINDOW_BYTES,
} from './frames.ts';

/** The way that bytes flow, as the server sees it: `in` comes from the box, and `out` goes to the box. */
export type ChannelDirection = 'in' | 'out' | 'both';
export type SendFrame = (type: number, ...parts: Buffer[]) => void;

/**
 * One stream of bytes to a pipe, file or socket in the box, served by the box's init program. For flow control,
 * each side may send only as many bytes as the other has given it credit for; see frames.ts.
 */
export class Channel extends Duplex {
  readonly #send: SendFrame;
  readonly #direction: ChannelDirection;
  /** How many more bytes the init will take. */
  #creditBytes = WINDOW_BYTES;
  /** How many bytes have arrived from the init since it was last given credit. */
  #uncreditedBytes = 0;
  #hasInputEnded = false;
  #isOpen = true;
  #blockedWrite?: () => void;

  constructor(send: SendFrame, direction: ChannelDirection) {
    super();
    this.#send = send;
    this.#direction = direction;
    // The init may fail a channel before it has an error listener. A later reader or writer still sees the error.
    this.on('error', () => {});
    if (direction === 'in') this.end();
    if (direction === 'out') this.#endInput().resume();
  }

  /** Tells the init to drop all further bytes, so that a flood of output costs the server nothing. */
  discardRest(): void {
    this.#send(FRAME.discard);
  }

  /** Tells the init to end a command's output after the bytes written so far, even if the pipe is still open. */
  endOutput(): void {
    if (this.#isOpen && !this.#hasInputEnded) this.#send(FRAME.endOutput);
  }

  receive({ type, payload }: Frame): void {
    if (type === FRAME.data) {
      this.#uncreditedBytes += payload.length;
      if (this.#hasInputEnded || payload.length === 0)
        throw new InitProtocolError('data came where none could');
      if (this.#uncreditedBytes > WINDOW_BYTES) throw new InitProtocolError('a channel went over its credit');
      this.push(payload);
    } else if (type === FRAME.credit) {
      this.#creditBytes += numberAt(payload, 0);
      if (this.#creditBytes > WINDOW_BYTES)
        throw new InitProtocolError('credit came for bytes that were never sent');
      this.#resumeBlockedWrite();
    } else if (type === FRAME.end && !this.#hasInputEnded) {
      this.#endInput();
    } else if (type === FRAME.close && this.#hasInputEnded) {
      this.#isOpen = false;
      this.#resumeBlockedWrite();
    } else {
      throw new InitProtocolError(`a frame of type ${type} came out of turn`);
    }
  }

  fail(error: Error): void {
    const wasComplete = this.#direction === 'in' && this.#hasInputEnded;
    this.#isOpen = false;
    if (!wasComplete) this.destroy(error);
  }

  override _read(): void {
    if (this.#uncreditedBytes < MAX_DATA_BYTES || !this.#isOpen) return;
    this.#send(FRAME.credit, encodeNumbers(this.#uncreditedBytes));
    this.#uncreditedBytes = 0;
  }

  override _write(bytes: Buffer, encoding: BufferEncoding, done: (error?: Error) => void): void {
    let rest = bytes;
    while (rest.length > 0 && this.#creditBytes > 0) {
      const piece = rest.subarray(0, Math.min(this.#creditBytes, MAX_DATA_BYTES));
      this.#creditBytes -= piece.length;
      this.#send(FRAME.data, piece);
      rest = rest.subarray(piece.length);
    }
    if (rest.length === 0) done();
    else this.#blockedWrite = () => this._write(rest, encoding, done);
  }

  /** A file counts as written only once the init has closed it. */
  override _final(done: () => void): void {
    if (this.#direction !== 'in') this.#send(FRAME.end);
    if (this.#direction === 'out') this.#whenClosed(done);
    else done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    if (this.#isOpen) this.#send(FRAME.close);
    done(error);
  }

  #whenClosed(done: () => void): void {
    if (this.#isOpen) this.#blockedWrite = () => this.#whenClosed(done);
    else done();
  }

  #endInput(): this {
    this.#hasInputEnded = true;
    this.push(null);
    return this;
  }

  #resumeBlockedWrite(): void {
    const resume = this.#blockedWrite;
    this.#blockedWrite = undefined;
    resume?.();
  }
}
