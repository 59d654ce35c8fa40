/**
 * The protocol between the server and the init (native/init), the small program that runs first in every box.
 *
 * A runtime gives the server just one byte stream into a box: the init's standard input and output. Commands, their
 * input and output, files and network connections all share that stream. That takes the multiplexing described
 * here, but it makes every runtime behave alike, and an image needs no shell or agent of its own.
 *
 * The init runs beside untrusted code, so the server trusts nothing that it sends. The server bounds every frame
 * and buffer, and ends the connection at the first frame that breaks a rule. The init is as strict: on a malformed
 * request it kills its commands and exits.
 *
 * ## Framing
 *
 * A frame is a type (1 byte), a channel (4 bytes), a length (4 bytes), and a payload of that length. Numbers are
 * 32 bits, unsigned and big-endian, and texts end in a NUL. A payload from the init is at most MAX_DATA_BYTES, and
 * one from the server at most 2 MiB. FRAME, below, gives the payload of each type.
 *
 * ## The greeting
 *
 * The init speaks first, with `ready` and its protocol version on channel 0. That frame tells the runtime that the
 * box is up. In a sandbox the server then sends `confine`, with the limits and the seccomp filter, before any command.
 *
 * ## Channels and flow control
 *
 * Each request opens a new channel, which the server numbers from 1 upwards, so requests can overlap. A request is
 * one of three kinds:
 *
 * - A question gets one answer: `done` with the result, or `failed` with an errno.
 * - A notice, such as `kill`, goes on channel 0 and gets no answer.
 * - A stream carries `data` frames and then `end`, in one direction or in both. Its last frame is `close`, or
 *   `failed` after an error. The server may also send `close` early, to give up on a stream.
 *
 * Both sides always read the shared stream, since pausing it for one slow reader would stall every channel. Instead,
 * a sender may have at most WINDOW_BYTES outstanding on a channel, and the receiver returns `credit` as it consumes
 * them. When the credit runs out, the init stops reading that one pipe, and the command blocks as it would on any
 * full pipe. A larger window would allow more throughput, but each open channel can hold that much memory.
 *
 * ## A command's life
 *
 * `spawn` on channel n also opens n+1, n+2 and n+3, as the command's standard input, output and error. The answer on
 * channel n comes when the command has ended, and holds its exit code or its signal. `failed` means that the init
 * could not fork; a program that cannot be run exits with 126 or 127, as in a shell.
 *
 * The exit does not end the output, because a background process may still hold the pipes. There are two ways to
 * finish. A task sends `killAll`, which kills everything, so the pipes end by themselves. A live sandbox, which stays
 * open for many commands, lets background processes run on. So it sends `endOutput`, which ends a channel after what
 * is in its pipe now. Once an output is over its limit, `discard` tells the init to drop the rest, and the command
 * runs on.
 *
 * ## Files
 *
 * A file, or the listing of a folder, is a stream. A written file is complete only when the init has sent `close`.
 * There are two families of requests. `read`, `write` and `list` stay beneath the workspace and follow no link, so
 * they are safe even where the init shares the host's file system. The requests of a live sandbox take any absolute
 * path and follow links, so the init accepts them only when it is process 1 of a box.
 *
 * ## The relay
 *
 * A local sandbox has only a loopback interface. `listen` has the init open a port there. The init announces
 * each connection to that port with `accepted`, on a two-way channel that it numbers from FIRST_ACCEPTED_CHANNEL,
 * and the server joins that channel to the egress proxy. Every byte then passes through the server, which costs some
 * speed, but needs no privileges or routes on the host and leaves no way around the policy.
 *
 * ## Reattaching
 *
 * The init has two modes. In a local box it serves one connection, and kills everything when that ends, so no box
 * outlives its server. In a Kubernetes pod it serves one connection, called a session, after another, so a command
 * survives a dropped connection or a dead server. There the server sends a 32-byte key and a fencing token before the
 * greeting. The key keeps commands from opening sessions, and the token keeps out a server that has been replaced
 * (native/init/sessions.h).
 *
 * Channels do not survive a session. One command, started with `spawnReattachable`, does: the init remembers its
 * exit, and keeps the last OUTPUT_BUFFER_BYTES of each of its outputs in a ring buffer. A new session asks for
 * `resumeState`, then sends `rejoin` with the offsets that it has stored, and gets the output from there on. Between
 * sessions the init reads no output, so the command blocks when its pipe is full, and nothing is lost. The buffer
 * keeps the init's memory bounded, but the server must store output before it falls that far behind.
 */

/** The types of frame, each with its payload and its answer. native/init/protocol.h has the same numbers. */
export const FRAME = {
  // On an open stream.
  data: 1, // The bytes.
  end: 2,
  close: 3,
  credit: 4, // A number of bytes.
  endOutput: 5,
  discard: 23,

  // To any init.
  confine: 16, // The process limit, the niceness of commands, and the seccomp filter.
  spawn: 17, // A count, that many texts (the folder, then argv), and NAME=VALUE texts. Answer: exit code, signal.
  killAll: 18, // Answer: CPU seconds, CPU microseconds, and the KiB of peak memory, disk reads and disk writes.
  lastPid: 6, // Answer: the process id of the command that was spawned last.
  kill: 7, // A notice with a command's process id, and a signal for its process group.
  signalAll: 24, // A notice with a signal for every process of the box.
  listen: 22, // The port, and 1 to listen on every address or 0 for loopback.
  read: 19, // These three take a file mode, which only a write uses, and a path.
  write: 20,
  list: 21,

  // To the init of a live sandbox. Each takes a file mode and an absolute path, and `move` takes a second path.
  readAbsolute: 8,
  writeAbsolute: 9,
  listAbsolute: 10,
  stat: 11, // Answer: the mode, the size (high, low), the modification time (s, ns), and the target of a link.
  mkdir: 12,
  move: 13,
  remove: 14,

  // To the init of a pod.
  spawnReattachable: 25, // The same as `spawn`.
  resumeState: 26, // Answer: the command's state, the ms that it has run, and the bytes of input that it has had.
  rejoin: 27, // The offsets of both outputs, modulo 2^32. The channels and the answer are those of `spawn`.
  dial: 28, // A timeout in ms, a port, and an address of 4 or 16 bytes. `done` means that TCP connected.
  readContainerFile: 29, // The same as `read`, for any path.
  getEnv: 30, // A name. Answer: the value of that variable in the container.

  // From the init.
  ready: 32, // The protocol version.
  done: 33,
  failed: 34, // An errno.
  accepted: 35, // The port.
} as const;

export const PROTOCOL_VERSION = 1;
export const MAX_DATA_BYTES = 64 * 1024;
export const WINDOW_BYTES = 256 * 1024;
/** The init keeps this much of each output of the reattachable command, for a later session to ask for. */
export const OUTPUT_BUFFER_BYTES = 2 * 1024 * 1024;
/** The init numbers the connections that it accepts upwards from this channel. */
export const FIRST_ACCEPTED_CHANNEL = 2 ** 31;
const HEADER_BYTES = 9;

export interface Frame {
  type: number;
  channel: number;
  payload: Buffer;
}

export class InitProtocolError extends Error {
  constructor(violation: string) {
    super(`The sandbox broke the protocol: ${violation}.`);
  }
}

export function encodeFrame(type: number, channel: number, ...parts: Buffer[]): Buffer {
  const frame = Buffer.concat([Buffer.alloc(HEADER_BYTES), ...parts]);
  frame.writeUInt8(type, 0);
  frame.writeUInt32BE(channel, 1);
  frame.writeUInt32BE(frame.length - HEADER_BYTES, 5);
  return frame;
}

export function encodeNumbers(...values: number[]): Buffer {
  const bytes = Buffer.alloc(4 * values.length);
  for (const [index, value] of values.entries()) bytes.writeUInt32BE(value, 4 * index);
  return bytes;
}

export function encodeTexts(...values: string[]): Buffer {
  if (values.some((value) => value.includes('\0'))) throw new Error('A path or an argument holds a NUL.');
  return Buffer.from(values.map((value) => `${value}\0`).join(''));
}

export function numberAt(payload: Buffer, index: number): number {
  if (payload.length < 4 * (index + 1)) throw new InitProtocolError('a frame is too short');
  return payload.readUInt32BE(4 * index);
}

/** Splits a byte stream into frames. It holds at most one unfinished frame, and refuses a long one by its header. */
export class FrameDecoder {
  #unparsed: Buffer = Buffer.alloc(0);

  *frames(chunk: Buffer): Generator<Frame> {
    this.#unparsed = this.#unparsed.length > 0 ? Buffer.concat([this.#unparsed, chunk]) : chunk;
    while (this.#unparsed.length >= HEADER_BYTES) {
      const bytes = this.#unparsed;
      const length = bytes.readUInt32BE(5);
      if (length > MAX_DATA_BYTES) throw new InitProtocolError(`a frame of ${length} bytes is too long`);
      if (bytes.length < HEADER_BYTES + length) return;
      // The payload is copied, or one byte kept by a slow reader would keep the whole chunk in memory.
      const payload = Buffer.allocUnsafeSlow(length);
      bytes.copy(payload, 0, HEADER_BYTES);
      this.#unparsed = bytes.subarray(HEADER_BYTES + length);
      yield { type: bytes.readUInt8(0), channel: bytes.readUInt32BE(1), payload };
    }
  }
}
