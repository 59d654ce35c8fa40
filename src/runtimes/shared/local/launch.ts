import { spawn } from 'node:child_process';
import { Duplex } from 'node:stream';
import { abortable } from '../../../resilience/wait.ts';
import { Init } from '../init/init.ts';
import { signalIfAlive } from './procfs.ts';

/** How long the init, the program that serves the server's requests in a box, gets to exit before it is killed. */
const EXIT_GRACE_MS = 2000;
const MAX_STDERR_LENGTH = 2048;

/** An extra descriptor for the program, from which it can read `data` or `file`. */
export type ExtraDescriptor = { data: string } | { file: string };

export interface ProgramEnd {
  /** The exit code, or the name of the signal. */
  status: string;
  errorOutput: string;
}

/** A program, such as `bwrap`, that ends by running the init. */
export interface StartedProgram {
  pid: number;
  /** The program's standard input and output. */
  stream: Duplex;
  ended: Promise<ProgramEnd>;
}

export interface LaunchedInit {
  pid: number;
  init: Init;
  /** Closes the connection to the init, and resolves once the program has exited. */
  stop(): Promise<void>;
}

/** The program ended before the init reported that it was ready. The message is its standard error. */
export class LaunchError extends Error {}

/** Starts a program as a child of the server. Unlike a `Spawner`, this works on every platform. */
export async function startChild([program = '', ...args]: string[], cwd: string): Promise<StartedProgram> {
  // `detached` puts the program in its own process group, so a Ctrl-C meant for the server does not reach it.
  const child = spawn(program, args, { cwd, env: {}, detached: true });
  if (child.pid === undefined) throw await new Promise((resolve) => child.once('error', resolve));

  let errorOutput = '';
  child.stderr.on('data', (text) => {
    errorOutput = (errorOutput + text).slice(0, MAX_STDERR_LENGTH);
  });
  for (const stream of child.stdio) stream?.on('error', () => {});
  const stream = Duplex.from({ readable: child.stdout, writable: child.stdin });
  stream.once('close', () => child.stdin.destroy());
  // A process that the program has left behind may hold its error output open.
  child.once('exit', () => setTimeout(() => child.stderr.destroy(), EXIT_GRACE_MS).unref());
  const ended = new Promise<ProgramEnd>((resolve) =>
    child.once('close', (code, signal) => resolve({ status: `${signal ?? code}`, errorOutput })),
  );
  return { pid: child.pid, stream, ended };
}

/** Waits until the program's init is ready. `name` is for the error if it never is. */
export async function awaitInit(
  { pid, stream, ended }: StartedProgram,
  name: string,
  signal: AbortSignal,
): Promise<LaunchedInit> {
  const init = new Init(stream);
  const stop = async () => {
    init.close();
    const timer = setTimeout(() => signalIfAlive(pid, 'SIGKILL'), EXIT_GRACE_MS);
    await ended;
    clearTimeout(timer);
  };

  try {
    await abortable(init.ready, signal);
    return { pid, init, stop };
  } catch (error) {
    await stop();
    if (signal.aborted) throw error;
    const { errorOutput, status } = await ended;
    throw new LaunchError(errorOutput.trim() || `${name} ended with ${status}`);
  }
}
