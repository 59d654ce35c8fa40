import type { Duplex } from 'node:stream';
import { getSystemErrorMap } from 'node:util';
import { deferred } from '../../../resilience/wait.ts';
import { Channel, type ChannelDirection } from './channel.ts';
import {
  encodeFrame,
  FIRST_ACCEPTED_CHANNEL,
  FRAME,
  type Frame,
  FrameDecoder,
  InitProtocolError,
  numberAt,
  PROTOCOL_VERSION,
} from './frames.ts';

/** An honest init never has this many channels open. */
const MAX_CHANNELS = 1024;
/**
 * The most that may wait to be written to the init. Flow control keeps the channels that are written to at once
 * below this, so only an init that has stopped reading reaches it.
 */
const MAX_UNSENT_BYTES = 64 * 1024 * 1024;

interface FrameReceiver {
  receive(frame: Frame): void;
  fail(error: Error): void;
}

/** The init could not carry out a request. `code` is the name of the errno. */
export class InitError extends Error {
  readonly code: string;

  constructor(errno: number) {
    const [code, message] = getSystemErrorMap().get(-errno) ?? ['UNKNOWN', `error ${errno}`];
    super(message);
    this.code = code;
  }
}

/**
 * Carries many channels over the one untrusted byte stream to a box's init program; frames.ts explains the
 * protocol. The first bad frame ends all the channels.
 */
export class Multiplexer {
  readonly #stream: Duplex;
  readonly #receivers = new Map<number, FrameReceiver>();
  readonly #ready = deferred();
  readonly #closed = deferred<Error>();
  #failure?: Error;
  #lastChannel = 0;
  readonly ready = this.#ready.promise;
  /** Resolves with the reason that the connection ended. */
  readonly closed = this.#closed.promise;
  /** For each relayed port, the function that takes its connections. */
  readonly listeners = new Map<number, (connection: Channel) => void>();

  constructor(stream: Duplex) {
    this.#stream = stream;
    this.#receivers.set(0, {
      receive: ({ type, payload }) => {
        if (type !== FRAME.ready || numberAt(payload, 0) !== PROTOCOL_VERSION)
          throw new InitProtocolError('a wrong greeting');
        this.#receivers.delete(0);
        this.#ready.resolve();
      },
      fail: this.#ready.reject,
    });

    const decoder = new FrameDecoder();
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
  request<T>(type: number, parts: Buffer[], parse: (payload: Buffer) => T): Promise<T> {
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

  /** Sends a request that gets no answer. */
  notify(type: number, payload: Buffer): void {
    this.#send(type, 0, payload);
  }

  /** Opens the next channel. A `request` tells the init what to connect it to; a command's channels need none. */
  open(direction: ChannelDirection, request?: { type: number; parts: Buffer[] }): Channel {
    const channel = ++this.#lastChannel;
    if (request) this.#send(request.type, channel, ...request.parts);
    return this.#createChannel(channel, direction);
  }

  close(reason = new Error('The connection to the sandbox ended.')): void {
    if (this.#failure) return;
    this.#failure = reason;
    this.#stream.uncork();
    this.#stream.destroy();
    for (const receiver of this.#receivers.values()) receiver.fail(reason);
    this.#receivers.clear();
    this.#closed.resolve(reason);
  }

  #createChannel(id: number, direction: ChannelDirection): Channel {
    const channel = new Channel((type, ...parts) => {
      if (type === FRAME.close) this.#receivers.delete(id);
      this.#send(type, id, ...parts);
    }, direction);
    this.#register(id, channel);
    return channel;
  }

  #register(channel: number, receiver: FrameReceiver): void {
    if (this.#failure) receiver.fail(this.#failure);
    else this.#receivers.set(channel, receiver);
  }

  #send(type: number, channel: number, ...parts: Buffer[]): void {
    if (this.#failure) return;
    // The frames of one tick go in one write, which wakes the init once.
    if (!this.#stream.writableCorked) {
      this.#stream.cork();
      process.nextTick(() => this.#stream.uncork());
    }
    this.#stream.write(encodeFrame(type, channel, ...parts));
    if (this.#stream.writableLength > MAX_UNSENT_BYTES)
      this.close(new InitProtocolError('it has stopped reading'));
  }

  #dispatch(frame: Frame): void {
    const { type, channel } = frame;
    const receiver = this.#receivers.get(channel);
    if (type === FRAME.accepted) {
      const accept = this.listeners.get(numberAt(frame.payload, 0));
      if (!accept || receiver || channel < FIRST_ACCEPTED_CHANNEL || this.#receivers.size >= MAX_CHANNELS) {
        throw new InitProtocolError('it offered a connection that it cannot have');
      }
      accept(this.#createChannel(channel, 'both'));
    } else if (!receiver) {
      // Ignore a frame for a closed channel, since the init may have sent it before it saw the `close`. A frame
      // for a channel that never existed breaks the protocol.
      const mayHaveExisted =
        channel < FIRST_ACCEPTED_CHANNEL
          ? channel > 0 && channel <= this.#lastChannel
          : this.listeners.size > 0;
      if (!mayHaveExisted) throw new InitProtocolError(`channel ${channel} is unknown`);
    } else {
      if (type === FRAME.failed) receiver.fail(new InitError(numberAt(frame.payload, 0)));
      else receiver.receive(frame);
      if (type === FRAME.failed || type === FRAME.close) this.#receivers.delete(channel);
    }
  }
}
