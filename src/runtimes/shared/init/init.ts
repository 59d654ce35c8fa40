import { constants } from 'node:os';
import type { Duplex } from 'node:stream';
import { finished } from 'node:stream/promises';
import ipaddr from 'ipaddr.js';
import type { OutputStream } from '../../../api/task.ts';
import { BoxFiles } from './box-files.ts';
import type { Channel } from './channel.ts';
import { encodeNumbers, encodeTexts, FRAME, InitProtocolError, numberAt } from './frames.ts';
import { type DirectoryEntry, readAll, readEntries } from './listing.ts';
import { Multiplexer } from './multiplexer.ts';

export interface Exit {
  /** This follows the shell's convention: after signal n, the code is 128+n. */
  exitCode: number;
  signal: string | null;
}

export interface InitCommand {
  exited: Promise<Exit>;
  stdin: Channel;
  stdout: Channel;
  stderr: Channel;
}

/** The resources that were used by all the processes which the init has reaped. */
export interface ResourceTotals {
  cpuMs: number;
  /** The peak of the largest single process. */
  peakMemoryBytes: number;
  diskReadBytes: number;
  diskWriteBytes: number;
}

/** A position in each of a command's outputs, in bytes. */
export type Offsets = Record<OutputStream, number>;

/**
 * The progress of the command that was spawned as `reattachable`. `killed` means that an earlier session killed
 * it.
 */
export interface ResumeState {
  state: 'running' | 'exited' | 'killed';
  ranMs: number;
  inputBytes: number;
}

/** The init sends an index into this list. */
const STATES = [undefined, 'running', 'exited', 'killed'] as const;

/**
 * The server's client for the init, the small program that runs first in a box and serves its commands and files.
 * frames.ts explains the protocol. A session is one connection to the init; only a pod's init outlives its
 * session.
 *
 * Unless a method says otherwise, a path is relative to the workspace and follows no link. A hostile init may
 * never answer, so each caller needs a deadline. `close` fails every call that is pending.
 */
export class Init {
  readonly #channels: Multiplexer;
  readonly files: BoxFiles;
  readonly ready: Promise<void>;
  readonly closed: Promise<Error>;

  constructor(stream: Duplex) {
    this.#channels = new Multiplexer(stream);
    this.files = new BoxFiles(this.#channels);
    this.ready = this.#channels.ready;
    this.closed = this.#channels.closed;
  }

  /** Applies these limits to the init and to all that it starts. They cannot be lifted. */
  confine(limits: { processes: number; niceness: number; filter: Buffer }): Promise<void> {
    return this.#channels.request(
      FRAME.confine,
      [encodeNumbers(limits.processes, limits.niceness), limits.filter],
      () => {},
    );
  }

  /** Whether the connection has ended for a reason other than a violation of the protocol. */
  get isDisconnected(): boolean {
    const { failure } = this.#channels;
    return failure !== undefined && !(failure instanceof InitProtocolError);
  }

  /** Starts a command. In a pod, one command can be `reattachable`, so that a later session can rejoin it. */
  spawn(argv: string[], env: Record<string, string>, cwd = '.', { reattachable = false } = {}): InitCommand {
    const variables = Object.entries(env).map(([name, value]) => `${name}=${value}`);
    const payload = [encodeNumbers(1 + argv.length), encodeTexts(cwd, ...argv), encodeTexts(...variables)];
    return this.#openCommand(reattachable ? FRAME.spawnReattachable : FRAME.spawn, payload);
  }

  /** Returns the process id, inside the box, of the command that was spawned last. Rejects if that spawn failed. */
  lastPid(): Promise<number> {
    return this.#channels.request(FRAME.lastPid, [], (payload) => numberAt(payload, 0));
  }

  /** Signals the process group of a command, unless the command has exited. */
  kill(pid: number, signal: NodeJS.Signals): void {
    this.#channels.notify(FRAME.kill, encodeNumbers(pid, constants.signals[signal]));
  }

  /** Returns undefined if no reattachable command has been started. */
  resumeState(): Promise<ResumeState | undefined> {
    return this.#channels.request(FRAME.resumeState, [], (payload) => {
      const state = STATES[numberAt(payload, 0)];
      return state && { state, ranMs: numberAt(payload, 1), inputBytes: numberAt(payload, 2) };
    });
  }

  /** Takes over the reattachable command, and receives its outputs from these offsets on. */
  rejoin({ stdout, stderr }: Offsets): InitCommand {
    return this.#openCommand(FRAME.rejoin, [encodeNumbers(stdout % 2 ** 32, stderr % 2 ** 32)]);
  }

  /** Signals every other process of the box. It has no effect unless the init is process 1. */
  signalAll(signal: NodeJS.Signals): void {
    this.#channels.notify(FRAME.signalAll, encodeNumbers(constants.signals[signal]));
  }

  /** Kills every process but the init, and returns what they all used. */
  killAll(): Promise<ResourceTotals> {
    return this.#channels.request(FRAME.killAll, [], (payload) => ({
      cpuMs: Math.round(numberAt(payload, 0) * 1000 + numberAt(payload, 1) / 1000),
      peakMemoryBytes: numberAt(payload, 2) * 1024,
      diskReadBytes: numberAt(payload, 3) * 1024,
      diskWriteBytes: numberAt(payload, 4) * 1024,
    }));
  }

  /** Relays each connection to this port of the sandbox's loopback. Several ports may be relayed at once. */
  listen(port: number, accept: (connection: Duplex) => void, { onAllAddresses = false } = {}): Promise<void> {
    this.#channels.listeners.set(port, accept);
    return this.#channels.request(FRAME.listen, [encodeNumbers(port, Number(onAllAddresses))], () => {});
  }

  /** Resolves if the pod can open a TCP connection to this address. No data is sent. */
  dial(address: string, port: number, timeoutMs: number): Promise<void> {
    const bytes = Buffer.from(ipaddr.parse(address).toByteArray());
    return this.#channels.request(FRAME.dial, [encodeNumbers(timeoutMs, port), bytes], () => {});
  }

  /** Returns a variable of the pod's container, or an empty string if it is not set. */
  getEnv(name: string): Promise<string> {
    return this.#channels.request(FRAME.getEnv, [encodeTexts(name)], String);
  }

  /** Works like `readFile`, but for any path of a pod's container. */
  readContainerFile(path: string, maxBytes: number): Promise<Buffer | undefined> {
    return readAll(this.#openForReading(FRAME.readContainerFile, path), maxBytes);
  }

  async writeFile(path: string, bytes: Buffer, mode: number): Promise<void> {
    const file = this.#channels.open('out', {
      type: FRAME.write,
      parts: [encodeNumbers(mode), encodeTexts(path)],
    });
    await finished(file.end(bytes));
  }

  /** Returns undefined if the file is longer than `maxBytes`. */
  readFile(path: string, maxBytes: number): Promise<Buffer | undefined> {
    return readAll(this.#openForReading(FRAME.read, path), maxBytes);
  }

  /** Returns undefined if the folder has too many entries to list. */
  list(path: string): Promise<DirectoryEntry[] | undefined> {
    return readEntries(this.#openForReading(FRAME.list, path));
  }

  /** Ends the connection. A local init then kills everything and exits, while a pod's waits for the next session. */
  close(): void {
    this.#channels.close();
  }

  #openCommand(type: number, payload: Buffer[]): InitCommand {
    const command = {
      exited: this.#channels.request(type, payload, parseExit),
      stdin: this.#channels.open('out'),
      stdout: this.#channels.open('in'),
      stderr: this.#channels.open('in'),
    };
    command.exited.catch((error) => {
      for (const channel of [command.stdin, command.stdout, command.stderr]) channel.fail(error);
    });
    return command;
  }

  #openForReading(type: number, path: string): Channel {
    return this.#channels.open('in', { type, parts: [encodeNumbers(0), encodeTexts(path)] });
  }
}

function parseExit(payload: Buffer): Exit {
  const code = numberAt(payload, 0);
  const signal = numberAt(payload, 1);
  if (code > 255 || signal > 127) throw new InitProtocolError('an exit is out of range');
  if (signal === 0) return { exitCode: code, signal: null };
  const name = Object.entries(constants.signals).find(([, number]) => number === signal)?.[0];
  return { exitCode: 128 + signal, signal: name ?? `SIG${signal}` };
}
