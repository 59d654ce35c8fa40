import { constants } from 'node:os';
import type { Duplex } from 'node:stream';
import { finished } from 'node:stream/promises';
import ipaddr from 'ipaddr.js';
import type { Stream } from '../../../api/task.ts';
import type { Channel } from './channel.ts';
import { FRAME, InitProtocolError, numberAt, numbers, texts } from './frames.ts';
import { type DirectoryEntry, readAll, readEntries } from './listing.ts';
import { Multiplexer } from './multiplexer.ts';
import { Tree } from './tree.ts';

export interface Exit {
  /** As a shell gives it: 128+n after signal n. */
  exitCode: number;
  signal: string | null;
}

export interface InitCommand {
  exited: Promise<Exit>;
  stdin: Channel;
  stdout: Channel;
  stderr: Channel;
}

/** What the processes that the init has reaped used. */
export interface Totals {
  cpuMs: number;
  /** Of the largest single process. */
  peakMemoryBytes: number;
  diskReadBytes: number;
  diskWriteBytes: number;
}

export type Offsets = Record<Stream, number>;

/** How far the kept command has come. `swept` is one that an earlier session killed. */
export interface ResumeState {
  state: 'running' | 'exited' | 'swept';
  ranMs: number;
  inputBytes: number;
}

const STATES = [undefined, 'running', 'exited', 'swept'] as const;

/**
 * What the server can ask of an init. Paths are relative to the workspace, and follow no link. A hostile
 * init may never answer, so each caller needs a deadline; `close` fails all that is pending.
 */
export class Init {
  readonly #channels: Multiplexer;
  readonly tree: Tree;
  readonly ready: Promise<void>;
  readonly closed: Promise<Error>;

  constructor(stream: Duplex) {
    this.#channels = new Multiplexer(stream);
    this.tree = new Tree(this.#channels);
    this.ready = this.#channels.ready;
    this.closed = this.#channels.closed;
  }

  /** Binds the init and all that it starts, for good. */
  confine(limits: { processes: number; niceness: number; filter: Buffer }): Promise<void> {
    return this.#channels.ask(
      FRAME.confine,
      [numbers(limits.processes, limits.niceness), limits.filter],
      () => {},
    );
  }

  /** Whether the connection has ended, other than for a breach of the protocol. */
  get isCut(): boolean {
    const { failure } = this.#channels;
    return failure !== undefined && !(failure instanceof InitProtocolError);
  }

  /** One command of a pod can be kept, so that a later session can rejoin it. */
  spawn(argv: string[], env: Record<string, string>, cwd = '.', { keep = false } = {}): InitCommand {
    const variables = Object.entries(env).map(([name, value]) => `${name}=${value}`);
    const request = [numbers(1 + argv.length), texts(cwd, ...argv), texts(...variables)];
    return this.#command(keep ? FRAME.keep : FRAME.spawn, request);
  }

  /** Of the command that was spawned last, as the box sees it. Rejects if that could not be started. */
  lastPid(): Promise<number> {
    return this.#channels.ask(FRAME.lastPid, [], (payload) => numberAt(payload, 0));
  }

  /** Signals the process group of a command, unless that has exited. */
  kill(pid: number, signal: NodeJS.Signals): void {
    this.#channels.tell(FRAME.kill, numbers(pid, constants.signals[signal]));
  }

  /** Undefined if no command has been kept. */
  recall(): Promise<ResumeState | undefined> {
    return this.#channels.ask(FRAME.recall, [], (payload) => {
      const state = STATES[numberAt(payload, 0)];
      return state && { state, ranMs: numberAt(payload, 1), inputBytes: numberAt(payload, 2) };
    });
  }

  rejoin({ stdout, stderr }: Offsets): InitCommand {
    return this.#command(FRAME.rejoin, [numbers(stdout % 2 ** 32, stderr % 2 ** 32)]);
  }

  /** Has an effect only where the init is process 1. */
  signalAll(signal: NodeJS.Signals): void {
    this.#channels.tell(FRAME.signal, numbers(constants.signals[signal]));
  }

  /** Kills every process but the init. */
  sweep(): Promise<Totals> {
    return this.#channels.ask(FRAME.sweep, [], (payload) => ({
      cpuMs: Math.round(numberAt(payload, 0) * 1000 + numberAt(payload, 1) / 1000),
      peakMemoryBytes: numberAt(payload, 2) * 1024,
      diskReadBytes: numberAt(payload, 3) * 1024,
      diskWriteBytes: numberAt(payload, 4) * 1024,
    }));
  }

  /** Relays each connection to this port of the sandbox's loopback. Several ports may be relayed at once. */
  listen(port: number, accept: (connection: Duplex) => void, { everywhere = false } = {}): Promise<void> {
    this.#channels.listeners.set(port, accept);
    return this.#channels.ask(FRAME.listen, [numbers(port, Number(everywhere))], () => {});
  }

  /** Resolves if a pod can connect to there. Nothing is sent. */
  dial(address: string, port: number, ms: number): Promise<void> {
    const bytes = Buffer.from(ipaddr.parse(address).toByteArray());
    return this.#channels.ask(FRAME.dial, [numbers(ms, port), bytes], () => {});
  }

  /** A variable of a pod's container; empty if it is not set. */
  variable(name: string): Promise<string> {
    return this.#channels.ask(FRAME.variable, [texts(name)], String);
  }

  /** As `readFile`, for any path of a pod's container. */
  inspect(path: string, limit: number): Promise<Buffer | undefined> {
    return readAll(this.#open(FRAME.inspect, path), limit);
  }

  async writeFile(path: string, bytes: Buffer, mode: number): Promise<void> {
    const file = this.#channels.open('out', { type: FRAME.write, parts: [numbers(mode), texts(path)] });
    await finished(file.end(bytes));
  }

  /** Undefined if the file is longer than `limit`. */
  readFile(path: string, limit: number): Promise<Buffer | undefined> {
    return readAll(this.#open(FRAME.read, path), limit);
  }

  /** Undefined if the folder has too many entries to list. */
  list(path: string): Promise<DirectoryEntry[] | undefined> {
    return readEntries(this.#open(FRAME.list, path));
  }

  /** The init kills everything and exits when its input ends, unless it is that of a pod. */
  close(): void {
    this.#channels.close();
  }

  #command(type: number, request: Buffer[]): InitCommand {
    const command = {
      exited: this.#channels.ask(type, request, parseExit),
      stdin: this.#channels.open('out'),
      stdout: this.#channels.open('in'),
      stderr: this.#channels.open('in'),
    };
    command.exited.catch((error) => {
      for (const channel of [command.stdin, command.stdout, command.stderr]) channel.fail(error);
    });
    return command;
  }

  #open(type: number, path: string): Channel {
    return this.#channels.open('in', { type, parts: [numbers(0), texts(path)] });
  }
}

function parseExit(payload: Buffer): Exit {
  const [code, signal] = [numberAt(payload, 0), numberAt(payload, 1)];
  if (code > 255 || signal > 127) throw new InitProtocolError('an exit is out of range');
  if (signal === 0) return { exitCode: code, signal: null };
  const name = Object.entries(constants.signals).find(([, number]) => number === signal)?.[0];
  return { exitCode: 128 + signal, signal: name ?? `SIG${signal}` };
}
