import type { Duplex } from 'node:stream';
import { getSystemErrorMap } from 'node:util';
import { deferred } from '../../../resilience/wait.ts';
import { Channel, type Direction } from './channel.ts';
import {
  Decoder,
  encode,
  FIRST_ACCEPTED,
  FRAME,
  type Frame,
  InitProtocolError,
  numberAt,
  VERSION,
} from './frames.ts';

/** More than an honest init can have open. */
const MAX_CHANNELS = 1024;
/** More than the credit of all the channels that we write to at once. */
const MAX_UNSENT = 64 * 1024 * 1024;

interface Receiver {
  receive(frame: Frame): void;
  fail(error: Error): void;
}

/** The init could not do what we asked; `code` is the name of the errno. */
export class InitError extends Error {
  readonly code: string;

  constructor(errno: number) {
    const [code, message] = getSystemErrorMap().get(-errno) ?? ['UNKNOWN', `error ${errno}`];
    super(message);
    this.code = code;
  }
}

/** Many channels over one hostile byte stream. The first bad frame ends them all. */
export class Multiplexer {
  readonly #stream: Duplex;
  readonly #receivers = new Map<number, Receiver>();
  readonly #ready = deferred();
  readonly #closed = deferred<Error>();
  #failure?: Error;
  #lastChannel = 0;
  readonly ready = this.#ready.promise;
  /** Resolves with why the connection ended. */
  readonly closed = this.#closed.promise;
  /** Who takes the connections to each port. */
  readonly listeners = new Map<number, (connection: Channel) => void>();

  constructor(stream: Duplex) {
    this.#stream = stream;
    this.#receivers.set(0, {
      receive: ({ type, payload }) => {
        if (type !== FRAME.ready || numberAt(payload, 0) !== VERSION)
          throw new InitProtocolError('a wrong greeting');
        this.#receivers.delete(0);
        this.#ready.resolve();
      },
      fail: this.#ready.reject,
    });

    const decoder = new Decoder();
    stream.on('data', (chunk: Buffer) => {
      try {
        for (const frame of decoder.frames(chunk)) if (!this.#failure) this.#dispatch(frame);
      } catch (error) {
        this.close(error as Error);
      }
    });
    for (const event of ['end', 'close', 'error']) stream.on(event, () => this.close());
  }

  /** Why the connection ended, if it has. */
  get failure(): Error | undefined {
    return this.#failure;
  }

  /** Sends a request on a new channel, and resolves with the payload of its `done`. */
  ask<T>(type: number, parts: Buffer[], parse: (payload: Buffer) => T): Promise<T> {
    const { promise, resolve, reject } = deferred<T>();
    const channel = ++this.#lastChannel;
    this.#register(channel, {
      receive: (frame) => {
        if (frame.type !== FRAME.done)
          throw new InitProtocolError(`a frame of type ${frame.type} is no answer`);
        resolve(parse(frame.payload));
        this.#receivers.delete(channel);
      },
      fail: reject,
    });
    this.#send(type, channel, ...parts);
    return promise;
  }

  tell(type: number, payload: Buffer): void {
    this.#send(type, 0, payload);
  }

  /** Opens the next channel; with a `request`, asks the init to put something at its other end. */
  open(direction: Direction, request?: { type: number; parts: Buffer[] }): Channel {
    const channel = ++this.#lastChannel;
    if (request) this.#send(request.type, channel, ...request.parts);
    return this.#adopt(channel, direction);
  }

  close(why = new Error('The connection to the sandbox ended.')): void {
    if (this.#failure) return;
    this.#failure = why;
    this.#stream.destroy();
    for (const receiver of this.#receivers.values()) receiver.fail(why);
    this.#receivers.clear();
    this.#closed.resolve(why);
  }

  #adopt(id: number, direction: Direction): Channel {
    const channel = new Channel((type, ...parts) => {
      if (type === FRAME.close) this.#receivers.delete(id);
      this.#send(type, id, ...parts);
    }, direction);
    this.#register(id, channel);
    return channel;
  }

  #register(channel: number, receiver: Receiver): void {
    if (this.#failure) receiver.fail(this.#failure);
    else this.#receivers.set(channel, receiver);
  }

  #send(type: number, channel: number, ...parts: Buffer[]): void {
    if (this.#failure) return;
    this.#stream.write(encode(type, channel, ...parts));
    if (this.#stream.writableLength > MAX_UNSENT) this.close(new InitProtocolError('it has stopped reading'));
  }

  #dispatch(frame: Frame): void {
    const { type, channel } = frame;
    const receiver = this.#receivers.get(channel);
    if (type === FRAME.accepted) {
      const accept = this.listeners.get(numberAt(frame.payload, 0));
      if (!accept || receiver || channel < FIRST_ACCEPTED || this.#receivers.size >= MAX_CHANNELS) {
        throw new InitProtocolError('it offered a connection that it cannot have');
      }
      accept(this.#adopt(channel, 'both'));
    } else if (!receiver) {
      // A frame may cross our `close` on its way, but none can come for a channel that never was.
      const mayHaveBeen =
        channel < FIRST_ACCEPTED ? channel > 0 && channel <= this.#lastChannel : this.listeners.size > 0;
      if (!mayHaveBeen) throw new InitProtocolError(`channel ${channel} is unknown`);
    } else {
      if (type === FRAME.failed) receiver.fail(new InitError(numberAt(frame.payload, 0)));
      else receiver.receive(frame);
      if (type === FRAME.failed || type === FRAME.close) this.#receivers.delete(channel);
    }
  }
}
