/**
 * The API of live sandboxes, which stay up and run many commands. It is the same over HTTP and within the process.
 */
import type { Page } from './page.ts';
import type {
  CommandEnd,
  CommandInfo,
  CreateSandboxOptions,
  FileInfo,
  SandboxQuery,
  SandboxSpec,
} from './sandbox.ts';
import type { ByteSource, SIGNALS } from './sandbox-calls.ts';
import type { Duration } from './spec.ts';
import type { Task } from './task.ts';

/** Creates and finds one tenant's live sandboxes. */
export interface Sandboxes {
  /**
   * Starts a sandbox, and resolves once it is up. Given the `id` and the spec of a running sandbox, it returns that
   * sandbox.
   *
   * @throws A `CofferdamError` if the spec is refused, or if the sandbox does not come up within `wait`.
   */
  create(spec?: SandboxSpec, options?: CreateSandboxOptions): Promise<Sandbox>;
  /**
   * Gets a handle to an existing sandbox.
   *
   * @throws `not_found` if there is no such sandbox.
   */
  connect(id: string): Promise<Sandbox>;
  /** Lists the tasks of the sandboxes, newest first. By default it lists only those that are running. */
  list(query?: SandboxQuery): Promise<Page<Task>>;
}

/** Says how to run a command in a sandbox. */
export interface CommandOptions {
  /** Environment variables to add to the sandbox's own. By default none are added. */
  env?: Record<string, string> | undefined;
  /** The folder to run in, as an absolute path or relative to `/workspace`. The default is `/workspace`. */
  cwd?: string | undefined;
  /** How long the command may run before its process group is killed. By default there is no limit. */
  timeout?: Duration | undefined;
  /** Whether to keep the standard input open for `Command.write`. The default is false. */
  interactive?: boolean | undefined;
  /** The command's standard input. By default it is empty. */
  stdin?: string | Uint8Array;
}

/**
 * A live sandbox. It is removed at the end of an `await using` block.
 *
 * Once the sandbox has ended, its commands and files fail with a `CofferdamError` whose code is `gone`.
 */
export interface Sandbox extends AsyncDisposable {
  /** The id of the sandbox, and of its task. */
  readonly id: string;
  /**
   * Runs a command to its end, and resolves even if its exit code is not 0. A string runs under `sh -c`.
   *
   * @throws `gone` if the sandbox has ended, or the signal's reason after an abort, which also kills the command.
   */
  exec(cmd: string | string[], options?: CommandOptions & WatchOptions): Promise<Outcome>;
  /**
   * Starts a command in the background. A string runs under `sh -c`.
   *
   * @throws `gone` if the sandbox has ended.
   */
  start(cmd: string | string[], options?: CommandOptions): Promise<Command>;
  /** Returns a handle to a command that was started earlier. It does not check that the command exists. */
  command(pid: number): Command;
  /** Lists the commands that are running, and those that ended most recently. */
  commands(): Promise<CommandInfo[]>;
  /** The sandbox's files. A path is absolute, or relative to `/workspace`. */
  files: {
    /**
     * Reads a whole file.
     *
     * @throws `not_found` if there is no such file.
     */
    read(path: string): Promise<Buffer>;
    /**
     * Reads a file in chunks.
     *
     * @throws `not_found` during the iteration, if there is no such file.
     */
    stream(path: string): AsyncIterable<Buffer>;
    /** Writes a file, and creates the folders that lead to it. */
    write(
      path: string,
      data: string | Uint8Array | ByteSource,
      options?: {
        /** Whether the file may be run. The default is false. */
        executable?: boolean;
      },
    ): Promise<FileInfo>;
    /**
     * Lists a folder, by default `/workspace`.
     *
     * @throws `not_found` if there is no such folder.
     */
    list(path?: string): Promise<FileInfo[]>;
    /**
     * Describes a file, a folder or a link.
     *
     * @throws `not_found` if nothing is at the path.
     */
    stat(path: string): Promise<FileInfo>;
    /** Creates a folder, and the folders that lead to it. */
    mkdir(path: string): Promise<FileInfo>;
    /**
     * Moves or renames a file or a folder.
     *
     * @throws `not_found` if nothing is at the path.
     */
    move(path: string, to: string): Promise<FileInfo>;
    /**
     * Removes a file, or a folder with all that is in it.
     *
     * @throws `not_found` if nothing is at the path.
     */
    remove(path: string): Promise<FileInfo>;
  };
  /** Gets the current record of the sandbox's task. */
  get(): Promise<Task>;
  /**
   * Keeps the sandbox up for `lease` from now, after which it ends unless it is renewed again. The default is the
   * lease that the sandbox was created with.
   *
   * @throws A `CofferdamError` if the sandbox has ended.
   */
  renew(lease?: Duration): Promise<Task>;
  /** Ends the sandbox, and waits up to 10s for it to stop. */
  remove(): Promise<Task>;
}

/** A command in a live sandbox. */
export interface Command {
  /** The process id, as the sandbox sees it. */
  readonly pid: number;
  /**
   * Writes to the standard input of an `interactive` command.
   *
   * @throws `conflict` if the input is not open.
   */
  write(data: string | Uint8Array): Promise<void>;
  /** Closes the standard input of an `interactive` command. */
  closeInput(): Promise<void>;
  /** Sends a signal to the command's process group. The default is `SIGKILL`. */
  kill(signal?: (typeof SIGNALS)[number]): Promise<void>;
  /**
   * Follows the command to its end, starting from the oldest output that is kept.
   *
   * @throws The signal's reason after an abort, which leaves the command running.
   */
  wait(options?: WatchOptions): Promise<Outcome>;
}

/** Callbacks that follow a command while it runs. */
export interface WatchOptions {
  /** Gets the command as soon as it has started. */
  onStart?(command: Command): void;
  /** Gets all standard output as it comes. While a returned promise is pending, the command is held back. */
  onStdout?(bytes: Buffer): unknown;
  /** Gets all standard error as it comes. While a returned promise is pending, the command is held back. */
  onStderr?(bytes: Buffer): unknown;
  /** Aborts the call. An aborted `exec` kills its command, and an aborted `wait` does not. */
  signal?: AbortSignal;
}

/** How a command ended, and what it printed. */
export interface Outcome extends CommandEnd {
  /** The standard output, as text. */
  stdout: string;
  /** The standard error, as text. */
  stderr: string;
  /** Whether `stdout` or `stderr` lacks output that was no longer kept, or that came after its first 16Mi. */
  truncated: boolean;
}
