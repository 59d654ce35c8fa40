/** Live sandboxes as a program holds them: the same over HTTP and within the process. */
import type {
  CommandEnd,
  CommandInfo,
  CommandSpec,
  CreateOptions,
  FileInfo,
  Renewal,
  SandboxSpec,
} from './sandbox.ts';
import type { Bytes, CallRequest, SandboxPort } from './sandbox-calls.ts';
import type { Stream, Task } from './task.ts';

export interface Sandboxes {
  /** Resolves once it is up. With the `id` and the spec of one that is running, gives that one. */
  create(spec?: SandboxSpec, options?: CreateOptions): Promise<Sandbox>;
  connect(id: string): Promise<Sandbox>;
  /** The running ones, unless another `state` is named. */
  list: SandboxPort['list'];
}

export interface CommandOptions extends Pick<CommandSpec, 'env' | 'cwd' | 'timeout' | 'interactive'> {
  stdin?: string | Uint8Array;
}

/** At the end of an `await using` block, it is removed. */
export interface Sandbox extends AsyncDisposable {
  readonly id: string;
  /** Runs a command to its end, whatever its exit code. An abort kills it. */
  exec(cmd: CommandSpec['cmd'], options?: CommandOptions & Watching): Promise<Outcome>;
  /** Starts a command in the background. */
  start(cmd: CommandSpec['cmd'], options?: CommandOptions): Promise<Command>;
  command(pid: number): Command;
  commands(): Promise<CommandInfo[]>;
  files: {
    read(path: string): Promise<Buffer>;
    stream(path: string): AsyncIterable<Buffer>;
    write(
      path: string,
      data: string | Uint8Array | Bytes,
      options?: { executable?: boolean },
    ): Promise<FileInfo>;
    list(path?: string): Promise<FileInfo[]>;
    stat(path: string): Promise<FileInfo>;
    mkdir(path: string): Promise<FileInfo>;
    move(path: string, to: string): Promise<FileInfo>;
    remove(path: string): Promise<FileInfo>;
  };
  /** Its task, as it stands. */
  get(): Promise<Task>;
  renew(lease?: Renewal['lease']): Promise<Task>;
  remove(): Promise<Task>;
}

export interface Command {
  readonly pid: number;
  /** For an `interactive` one. */
  write(data: string | Uint8Array): Promise<void>;
  closeInput(): Promise<void>;
  /** Signals its process group; by default with SIGKILL. */
  kill(signal?: CallRequest<'kill'>['signal']): Promise<void>;
  /** Follows it to its end, from the oldest output that is kept. An abort leaves it running. */
  wait(options?: Watching): Promise<Outcome>;
}

export interface Watching {
  onStart?(command: Command): void;
  /** Get all of the output as it comes, and hold the command back while their promise is pending. */
  onStdout?(bytes: Buffer): unknown;
  onStderr?(bytes: Buffer): unknown;
  signal?: AbortSignal;
}

export interface Outcome extends CommandEnd, Record<Stream, string> {
  /** Whether those texts lack anything: what was no longer kept, or came after their first 16Mi. */
  truncated: boolean;
}
