/**
 * The protocol between the server and the init (native/init). A frame is a type (1 byte), a channel and a
 * length (4 bytes each), and that many bytes. Numbers are unsigned and big-endian; texts end in a NUL.
 *
 * The init starts with `ready`. Each request opens a channel that the server numbers:
 *
 *   confine  processes, niceness, filter   answered by `done`
 *   listen   port, on every address?       answered by `done`; each connection comes as `accepted` (port)
 *   spawn    n, n texts (the folder, then  `done` (exit code, signal) when the command has ended; the next
 *            argv), environment...         three channels are its standard input, output and error
 *   signal   number                        sent to every process of a pid namespace; not answered
 *   sweep                                  kills every process; `done` (s, µs of CPU, KiB peak, read, written)
 *   read, write, list   mode, path         the channel carries the file, or the folder's entries
 *
 * A live sandbox needs these too. Only process 1 takes those about files (native/init/tree.c):
 *
 *   lastPid                                `done` (the pid of the command that was spawned last)
 *   kill     pid, number                   signals a command's process group; not answered
 *   settle                                 on a command's output: ends it after what is in its pipe now
 *   fetch, store, browse   mode, path      as `read`, `write` and `list`, for any path of the box
 *   stat     0, path                       `done` (mode, size in two numbers, s and ns of its time, a link's target)
 *   mkdir, remove, move   0, path(s)       answered by `done`
 *
 * The init of a pod serves one session after another (native/init/sessions.c), and takes these besides:
 *
 *   keep     as `spawn`                    the one command that a later session can take over
 *   recall                                 `done` (its state, the ms that it has run, its input so far)
 *   rejoin   two offsets, modulo 2^32      as `spawn`, for the kept command, with its outputs from there on
 *   dial     ms, port, 4 or 16 bytes       `done` if a TCP connection to that address was accepted
 *   inspect  as `read`                     any file of the container
 *   variable name                          `done` (its value in the container)
 *
 * A channel carries `data`, then `end`, in either direction. Neither side may have more than WINDOW bytes
 * unanswered by `credit`, so one slow reader holds up no other. `close` or `failed` (errno) is its last frame.
 */
export const FRAME = {
  data: 1,
  end: 2,
  close: 3,
  credit: 4,
  settle: 5,
  lastPid: 6,
  kill: 7,
  fetch: 8,
  store: 9,
  browse: 10,
  stat: 11,
  mkdir: 12,
  move: 13,
  remove: 14,
  confine: 16,
  spawn: 17,
  sweep: 18,
  read: 19,
  write: 20,
  list: 21,
  listen: 22,
  discard: 23,
  signal: 24,
  keep: 25,
  recall: 26,
  rejoin: 27,
  dial: 28,
  inspect: 29,
  variable: 30,
  ready: 32,
  done: 33,
  failed: 34,
  accepted: 35,
} as const;

export const VERSION = 1;
export const MAX_DATA = 64 * 1024;
export const WINDOW = 256 * 1024;
/** How far back the outputs of a kept command can be had again. */
export const TAPE = 2 * 1024 * 1024;
/** The init numbers the connections that it accepts from here on. */
export const FIRST_ACCEPTED = 2 ** 31;
const HEADER = 9;

export interface Frame {
  type: number;
  channel: number;
  payload: Buffer;
}

export class InitProtocolError extends Error {
  constructor(what: string) {
    super(`The sandbox broke the protocol: ${what}.`);
  }
}

export function encode(type: number, channel: number, ...parts: Buffer[]): Buffer {
  const frame = Buffer.concat([Buffer.alloc(HEADER), ...parts]);
  frame.writeUInt8(type, 0);
  frame.writeUInt32BE(channel, 1);
  frame.writeUInt32BE(frame.length - HEADER, 5);
  return frame;
}

export function numbers(...values: number[]): Buffer {
  const bytes = Buffer.alloc(4 * values.length);
  for (const [index, value] of values.entries()) bytes.writeUInt32BE(value, 4 * index);
  return bytes;
}

export function texts(...values: string[]): Buffer {
  if (values.some((value) => value.includes('\0'))) throw new Error('A path or an argument holds a NUL.');
  return Buffer.from(values.map((value) => `${value}\0`).join(''));
}

export function numberAt(payload: Buffer, index: number): number {
  if (payload.length < 4 * (index + 1)) throw new InitProtocolError('a frame is too short');
  return payload.readUInt32BE(4 * index);
}

/** Holds at most one unfinished frame, and refuses an oversized one from its header. */
export class Decoder {
  #rest: Buffer = Buffer.alloc(0);

  *frames(chunk: Buffer): Generator<Frame> {
    this.#rest = this.#rest.length > 0 ? Buffer.concat([this.#rest, chunk]) : chunk;
    while (this.#rest.length >= HEADER) {
      const bytes = this.#rest;
      const length = bytes.readUInt32BE(5);
      if (length > MAX_DATA) throw new InitProtocolError(`a frame of ${length} bytes is too long`);
      if (bytes.length < HEADER + length) return;
      // A copy, or one byte kept by a slow reader would pin the whole chunk around it.
      const payload = Buffer.allocUnsafeSlow(length);
      bytes.copy(payload, 0, HEADER);
      this.#rest = bytes.subarray(HEADER + length);
      yield { type: bytes.readUInt8(0), channel: bytes.readUInt32BE(1), payload };
    }
  }
}
