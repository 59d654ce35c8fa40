import { Duplex } from 'node:stream';
import { FRAME, type Frame, InitProtocolError, MAX_DATA, numberAt, numbers, WINDOW } from './frames.ts';

export type Direction = 'in' | 'out' | 'both';
export type Send = (type: number, ...parts: Buffer[]) => void;

/** One flow-controlled stream of bytes to a pipe, file or socket in the sandbox. */
export class Channel extends Duplex {
  readonly #send: Send;
  readonly #direction: Direction;
  #credit = WINDOW;
  #uncredited = 0;
  #hasEnded = false;
  #isOpen = true;
  #resumeWriting?: () => void;

  constructor(send: Send, direction: Direction) {
    super();
    this.#send = send;
    this.#direction = direction;
    // The init may fail a channel before anyone has taken it up; whoever does will still see the error.
    this.on('error', () => {});
    if (direction === 'in') this.end();
    if (direction === 'out') this.#endInput().resume();
  }

  /** Has the init drop whatever else comes, so that a flood costs us nothing. */
  discardRest(): void {
    this.#send(FRAME.discard);
  }

  /** Has the init end a command's output with what has been written so far, whoever else holds it open. */
  settle(): void {
    if (this.#isOpen && !this.#hasEnded) this.#send(FRAME.settle);
  }

  receive({ type, payload }: Frame): void {
    if (type === FRAME.data) {
      this.#uncredited += payload.length;
      if (this.#hasEnded || payload.length === 0) throw new InitProtocolError('data came where none could');
      if (this.#uncredited > WINDOW) throw new InitProtocolError('a channel went over its credit');
      this.push(payload);
    } else if (type === FRAME.credit) {
      this.#credit += numberAt(payload, 0);
      if (this.#credit > WINDOW) throw new InitProtocolError('credit came for bytes that were never sent');
      this.#resume();
    } else if (type === FRAME.end && !this.#hasEnded) {
      this.#endInput();
    } else if (type === FRAME.close && this.#hasEnded) {
      this.#isOpen = false;
      this.#resume();
    } else {
      throw new InitProtocolError(`a frame of type ${type} came out of turn`);
    }
  }

  fail(error: Error): void {
    const wasComplete = this.#direction === 'in' && this.#hasEnded;
    this.#isOpen = false;
    if (!wasComplete) this.destroy(error);
  }

  override _read(): void {
    if (this.#uncredited < MAX_DATA || !this.#isOpen) return;
    this.#send(FRAME.credit, numbers(this.#uncredited));
    this.#uncredited = 0;
  }

  override _write(bytes: Buffer, encoding: BufferEncoding, done: (error?: Error) => void): void {
    let rest = bytes;
    while (rest.length > 0 && this.#credit > 0) {
      const piece = rest.subarray(0, Math.min(this.#credit, MAX_DATA));
      this.#credit -= piece.length;
      this.#send(FRAME.data, piece);
      rest = rest.subarray(piece.length);
    }
    if (rest.length === 0) done();
    else this.#resumeWriting = () => this._write(rest, encoding, done);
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
    if (this.#isOpen) this.#resumeWriting = () => this.#whenClosed(done);
    else done();
  }

  #endInput(): this {
    this.#hasEnded = true;
    this.push(null);
    return this;
  }

  #resume(): void {
    const resume = this.#resumeWriting;
    this.#resumeWriting = undefined;
    resume?.();
  }
}
